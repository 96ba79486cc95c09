export const MOST_NODES = 16;
export const BAUD_RATES = [9600, 19200, 38400, 57600, 115200, 230400, 460800];

export function isNodeName(text: string): boolean {
  return /^\w[\w.-]{0,98}$/.test(text);
}

/** One way of reaching the other nodes. Those that share a device count as one link, named after it. */
export type Medium =
  | { readonly kind: 'ucast'; readonly device: string; readonly host: string; readonly port: number }
  | { readonly kind: 'bcast'; readonly device: string; readonly port: number }
  | {
      readonly kind: 'mcast' | 'mcast6';
      readonly device: string;
      readonly group: string;
      readonly port: number;
      readonly hops: number;
    }
  | { readonly kind: 'serial'; readonly device: string; readonly baud: number };

export function linkNames({ media }: Pick<HaConfig, 'media'>): string[] {
  return [...new Set(media.map(({ device }) => device))];
}

/** A `ping` host or a `ping_group`. It is reachable while any of its hosts answers. */
export interface PingNode {
  readonly name: string;
  readonly hosts: readonly string[];
}

export interface RespawnEntry {
  readonly line: number;
  readonly user: string;
  /** A command line for /bin/sh. */
  readonly command: string;
}

/** Who may sign on to the client API under one name. Users and groups are names or numbers. */
export interface ApiGrant {
  readonly line: number;
  readonly users: readonly string[];
  readonly groups: readonly string[];
}

/** A `stonith` or `stonith_host` line. */
export interface StonithEntry {
  readonly line: number;
  /** The node that can reach the device, or undefined for any. */
  readonly from: string | undefined;
  /** A plug-in of cluster-glue's `stonith` program, such as `external/ipmi`. */
  readonly type: string;
  /** From `stonith_host`. They may hold passwords. */
  readonly parameters: readonly string[];
  /** From `stonith`: the file that holds the parameters. */
  readonly file: string | undefined;
}

export interface HeartbeatTimes {
  readonly keepaliveMs: number;
  readonly warntimeMs: number;
  readonly deadtimeMs: number;
  readonly initdeadMs: number;
}

/** ha.cf. Node names are in lower case. */
export interface HaConfig extends HeartbeatTimes {
  readonly nodes: readonly string[];
  readonly autojoin: 'none' | 'other' | 'any';
  readonly media: readonly Medium[];
  readonly pings: readonly PingNode[];
  readonly deadpingMs: number;
  /** `legacy` behaves as `on`, but cannot share resources with a real Heartbeat. */
  readonly autoFailback: 'on' | 'off' | 'legacy';
  /** `crm` or `pacemaker`: resources come from `ballast ha resource`, and haresources is not read. */
  readonly crm: boolean;
  readonly stonith: readonly StonithEntry[];
  readonly watchdog: string | undefined;
  readonly respawn: readonly RespawnEntry[];
  readonly apiauth: ReadonlyMap<string, ApiGrant>;
  /** Undefined with `realtime off`. */
  readonly realtimePriority: number | undefined;
  readonly messageFormat: 'classic' | 'netstring';
  readonly generationFrom: 'file' | 'time';
  readonly uuidFrom: 'file' | 'nodename';
  readonly hopfudge: number;
  readonly logBadPackets: boolean;
  readonly debug: number;
  readonly logfile: string | undefined;
  readonly debugfile: string | undefined;
  /** A syslog facility such as `local0`. */
  readonly logfacility: string | undefined;
  /** What `cl_status hbparameter` answers: the value of each plain directive, or its default. */
  readonly parameters: ReadonlyMap<string, string>;
}

export type AuthMethod = 'crc' | 'md5' | 'sha1' | 'sha256';

export interface AuthKey {
  readonly method: AuthMethod;
  /** The bytes as they stand in the file. Empty for crc. */
  readonly secret: Uint8Array;
}

/** authkeys. Every key is good for receiving. */
export interface AuthKeys {
  readonly sendWith: number;
  readonly keys: ReadonlyMap<number, AuthKey>;
  /** The user ID of the file's owner, if that is neither root nor the user who has read it. */
  readonly otherOwner?: number;
}

export function describeOtherOwner(uid: number): string {
  return `belongs to the user with ID ${uid}, who can read and change the keys; run chown root on it`;
}

/** `script::argument::argument`. A bare address has been turned into `IPaddr::address`. */
export interface HaResource {
  readonly script: string;
  readonly args: readonly string[];
}

/** One logical line of haresources. */
export interface HaGroup {
  readonly line: number;
  readonly preferredNode: string;
  readonly resources: readonly HaResource[];
}

/** All that a node reads from its configuration folder. */
export interface HaFiles {
  /** Absolute. */
  readonly directory: string;
  readonly config: HaConfig;
  readonly keys: AuthKeys;
  /** Undefined with `crm on`, or if there is no haresources. */
  readonly groups: readonly HaGroup[] | undefined;
}
