import type { Family } from '../../model/address.js';
import type { EmailAlerts } from '../../model/alerts.js';
import type { Hook } from '../../model/hooks.js';
import type { Prefix } from '../../model/prefix.js';
import type { WantedRoute, WantedRule } from '../../model/routing.js';

/** The priority of the address owner, which nothing preempts and no weight changes. */
export const OWNER_PRIORITY = 255;

/** It has at least one instance. */
export interface VrrpConfig {
  readonly instances: readonly VrrpInstance[];
  readonly groups: readonly SyncGroup[];
  /** Only those that an instance tracks. */
  readonly trackers: readonly Tracker[];
  readonly startupDelayMs: number;
  /** The least time between two gratuitous ARP packets, and between two neighbour advertisements. */
  readonly announceGapMs: Readonly<Record<Family, number>>;
  /** A reload may name interfaces that do not exist yet. */
  readonly allowsMissingLinks: boolean;
  readonly connectionSync?: { readonly link: string; readonly syncId: number } | undefined;
}

/** This node's part in one virtual router. */
export interface VrrpInstance {
  readonly name: string;
  readonly file: string;
  readonly line: number;
  /** Only a unicast instance with a `source` can do without. */
  readonly link: string | undefined;
  readonly routerId: number;
  readonly family: Family;
  readonly version: 2 | 3;
  readonly priority: number;
  readonly intervalMs: number;
  /** How many adverts a backup must miss. */
  readonly downAdverts: number;
  /** The address owner does not wait for a master's adverts first. */
  readonly startsAsMaster: boolean;
  readonly preempts: boolean;
  readonly preemptDelayMs: number;
  /** Eight bytes, and a secret. Version 2 only. */
  readonly password: Uint8Array | undefined;
  /** Undefined is the link's own address. */
  readonly source: string | undefined;
  readonly delivery: MulticastDelivery | UnicastDelivery;
  /** Version 3 over IPv4: the checksum leaves out the IP header, as RFC 9568 has it and keepalived by default does not. */
  readonly sumsOnlyBody: boolean;
  /** What a master does on hearing another master, of lower and of higher priority: whether it sends an advert. */
  readonly answersLower: boolean;
  readonly answersHigher: boolean;
  /** Those that adverts name. */
  readonly addresses: readonly VirtualAddress[];
  /** These move with the others, but adverts do not name them. */
  readonly excludedAddresses: readonly VirtualAddress[];
  readonly routes: readonly WantedRoute[];
  readonly rules: readonly WantedRule[];
  readonly virtualMac: { readonly link: string; readonly sendsFromParent: boolean } | undefined;
  /** If false, packets for the addresses themselves are dropped. */
  readonly accepts: boolean;
  readonly promotesSecondaries: boolean;
  readonly tracked: readonly Tracked[];
  readonly announcements: Announcements;
  readonly notify: Notifications;
}

export interface MulticastDelivery {
  readonly kind: 'multicast';
  readonly group: string;
}

export interface UnicastDelivery {
  readonly kind: 'unicast';
  readonly peers: readonly string[];
  readonly ttl: number;
  /** Drop the adverts of any sender that is not among the peers. */
  readonly checksSender: boolean;
}

export interface VirtualAddress extends Prefix {
  readonly link: string;
  readonly broadcast?: string | undefined;
  readonly label?: string | undefined;
  readonly scope?: number | undefined;
  readonly preferredSeconds?: number | undefined;
  readonly noPrefixRoute?: boolean | undefined;
}

/** Gratuitous ARP, or unsolicited neighbour advertisements. A time of 0 is never. */
export interface Announcements {
  readonly onTakeover: AnnouncementSeries;
  /** After another master of lower priority has been heard. */
  readonly onLowerAdvert: AnnouncementSeries;
  readonly refresh: { readonly count: number; readonly everyMs: number };
}

export interface AnnouncementSeries {
  readonly count: number;
  readonly repeatAfterMs: number;
}

/** Instances that change state together. */
export interface SyncGroup {
  readonly name: string;
  readonly members: readonly string[];
  readonly notify: Notifications;
}

/** What is announced to hooks. `deleted` is an instance that a reload has removed. */
export type NotifiedState = 'master' | 'backup' | 'fault' | 'stop' | 'deleted';

export interface Notifications {
  readonly onState: Readonly<Partial<Record<NotifiedState, Hook | undefined>>>;
  /** It gets the kind, the name, the state and the priority as arguments. */
  readonly onAny: Hook | undefined;
  /** If false, a deleted instance is announced as a fault. */
  readonly tellsDeletion: boolean;
  readonly mail: (EmailAlerts & { readonly routerName: string; readonly tellsFaults: boolean }) | undefined;
}

/** An instance's use of a link or a tracker. */
export interface Tracked {
  readonly kind: 'interface' | Tracker['kind'];
  readonly name: string;
  /** 0 makes a failure a fault. Otherwise it changes the priority. */
  readonly weight: number;
  readonly reverse: boolean;
}

export type Tracker = ScriptTracker | FileTracker | ProcessTracker;

export interface ScriptTracker {
  readonly kind: 'script';
  readonly name: string;
  readonly command: Hook;
  readonly intervalMs: number;
  readonly timeoutMs: number;
  readonly rise: number;
  readonly fall: number;
  /** It has to pass `rise` times at first. Otherwise its first result counts at once. */
  readonly startsFailed: boolean;
}

export interface FileTracker {
  readonly kind: 'file';
  readonly name: string;
  readonly path: string;
  /** Written when the tracking begins, if the file is missing or `overwrites` is set. */
  readonly initial: { readonly value: number; readonly overwrites: boolean } | undefined;
}

export interface ProcessTracker {
  readonly kind: 'process';
  readonly name: string;
  readonly program: string;
  /** Compare `program` with the first word of the command line, and not with the process's name. */
  readonly usesCommandLine: boolean;
  readonly parameters: readonly string[];
  /** `initial`: the parameters come first. `partial`: likewise, and the last may be longer. */
  readonly parameterMatch: 'none' | 'exact' | 'initial' | 'partial';
  readonly least: number;
  readonly most: number;
  /** For how long the count must have been right, or wrong, before that counts. */
  readonly riseMs: number;
  readonly fallMs: number;
}

export function trackedKey({ kind, name }: Pick<Tracked, 'kind' | 'name'>): string {
  return `${kind} ${name}`;
}

export function allAddresses({ addresses, excludedAddresses }: VrrpInstance): VirtualAddress[] {
  return [...addresses, ...excludedAddresses];
}

/** The links that an instance cannot do without, or tracks. Its own virtual MAC's is not among them. */
export function linksOf(instance: VrrpInstance): string[] {
  const tracked = instance.tracked.flatMap(({ kind, name }) => (kind === 'interface' ? name : []));
  const names = [instance.link ?? [], tracked, allAddresses(instance).map(({ link }) => link)].flat();
  return [...new Set(names)].filter((name) => name !== instance.virtualMac?.link);
}
