const CAUSES: Readonly<Record<string, string>> = {
  ENOTFOUND: 'no such host',
  EBADNAME: 'not a valid host name',
  ETIMEOUT: 'the DNS server did not answer',
  ECONNREFUSED: 'the DNS server cannot be reached',
  ESERVFAIL: 'the DNS server failed (SERVFAIL)',
  EREFUSED: 'the DNS server refused the query',
  EREFERRAL: 'the DNS server does not have the zone, and does not recurse',
  EBADRESP: 'the reply of the DNS server is malformed',
};

/** Its codes are those of node:dns. */
export class LookupError extends Error {
  constructor(
    readonly code: string,
    message = CAUSES[code] ?? `DNS error ${code}`,
  ) {
    super(message);
  }

  /** DNS works, and has no such record. */
  get isNegativeAnswer(): boolean {
    return this.code === 'ENOTFOUND' || this.code === 'ENODATA';
  }
}
