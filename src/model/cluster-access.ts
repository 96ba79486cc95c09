// PLACEHOLDER: its owner replaces this file.
/** What the control API, the dashboard and the metrics may ask of a running cluster node. */
export interface ClusterAccess {
  readonly node: string;
}
