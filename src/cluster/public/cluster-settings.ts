/** The `[cluster]` section of ballast.conf. It must be the same on every node. */
export interface ClusterSettings {
  /** Whether a node of a pair waits to see the other before it acts. Undefined leaves that to the set-up. */
  readonly waitForAll: boolean | undefined;
  /** The etcd key whose lease is the third vote of a pair. */
  readonly tieBreaker: string | undefined;
  /** The head start, in a fence race, of the node that holds the service. */
  readonly fenceDelayMs: number;
  /** How long a node needs to stop its resources. Undefined adds up their stop timeouts. */
  readonly releaseMs: number | undefined;
  /** The interface for IPVS's connection sync, or `none`. Undefined is the first that ha.cf names. */
  readonly syncLink: string | undefined;
}
