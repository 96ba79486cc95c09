import type { Probe } from '../checks/public/probe.js';
import type { Subscription } from '../util/log.js';
import type { Endpoint } from './address.js';
import type { Forwarding, ServiceEntry } from './table.js';

/** How the servers of a service are checked. */
export interface CheckSpec {
  /** For the log and status: `http`, `connect`, `ProxyFetch`. */
  readonly name: string;
  readonly probe: Probe;
  /** The port to check. If undefined, the server's; if that is 0, `defaultPort`. */
  readonly port: number | undefined;
  readonly defaultPort: number;
  readonly intervalMs: number;
  /** One deadline for the whole check. 0 is none, which only a command may have. */
  readonly timeoutMs: number;
  /** Failures in a row that take a server down, and passes in a row that bring it back. */
  readonly fall: number;
  readonly rise: number;
  /** Send the check to the service address, steered to the server through IPVS. Not for masq or a mark. */
  readonly viaServiceAddress: boolean;
  /** Replaces the interval after a failure, until there have been `fall` in a row. */
  readonly retryMs?: number | undefined;
  /** The address to check, if not the server's. */
  readonly address?: string | undefined;
  readonly source?: CheckSource | undefined;
  /** Check only while one of these addresses is on this machine. If none is at the start, the result is `presumed`. */
  readonly onlyWith?:
    { readonly addresses: readonly string[]; readonly presumed: 'pass' | 'fail' } | undefined;
}

/** Where a check's packets come from. */
export interface CheckSource {
  readonly address?: string | undefined;
  readonly port?: number | undefined;
  readonly link?: string | undefined;
  /** A firewall mark. */
  readonly mark?: number | undefined;
}

/** What a passed check says about its server's weight. */
export interface CheckedWeight {
  readonly value: number;
  /** It is added to the configured weight, and does not replace it. */
  readonly isRelative: boolean;
}

/** A spec applied to one server. */
export interface Check extends Endpoint {
  readonly spec: CheckSpec;
  /** For a command, its arguments for this server. Otherwise empty. */
  readonly arguments: readonly string[];
  /** Set if `spec.viaServiceAddress`: the path that clients' packets take to this server. */
  readonly path?: Forwarding & { readonly service: ServiceEntry };
}

export interface CheckResult {
  /** `inconclusive` is a failure on the director itself, which says nothing about the server. */
  readonly outcome: 'pass' | 'fail' | 'inconclusive';
  /** One short phrase, such as `200 OK` or `connection refused`. It never holds a secret. */
  readonly reason: string;
  readonly durationMs: number;
  /** How long after its time the check started. Undefined for one that had no set time, such as the first. */
  readonly lateMs?: number | undefined;
  readonly weight?: CheckedWeight;
}

export interface CheckRunner {
  /** Checks at once, and then at the spec's interval until stopped. Never calls back synchronously. */
  schedule(check: Check, onResult: (result: CheckResult) => void): Subscription;
  /** Checks one time. Never rejects. */
  once(check: Check): Promise<CheckResult>;
  close(): Promise<void>;
}
