// PLACEHOLDER: its owner replaces this file.
export interface ClusterSettings {
  readonly tieBreaker?: string;
}
