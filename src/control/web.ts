export interface WebRequest {
  /** Without the query, and still percent-encoded. */
  readonly path: string;
  /** The Accept header. */
  readonly accept: string | undefined;
}

export interface WebReply {
  readonly status: number;
  readonly contentType: string;
  readonly body: string | Uint8Array;
}

export type Labels = Readonly<Record<string, string>>;

export interface MetricSample {
  /** Not escaped. It is formatted once for each object, so share one among a server's families. */
  readonly labels: Labels;
  readonly value: number;
}

export interface MetricFamily {
  readonly name: string;
  readonly help: string;
  readonly type: 'gauge' | 'counter';
  /** Read a slice at a time, so a generator keeps a large family from holding up the checks. */
  readonly samples: Iterable<MetricSample>;
}
