// The settings of a vrrp_instance that show in its adverts, or decide when it sends them.
import { familyOf, type Family } from '../../../model/address.js';
import { encodeText } from '../../../util/decode.js';
import { formatDuration } from '../../../util/duration.js';
import { excerpt } from '../../../util/text.js';
import { OWNER_PRIORITY, type Announcements, type VrrpInstance } from '../../../vrrp/public/config.js';
import { Block, readAddress } from '../block.js';
import type { Findings } from '../findings.js';
import type { Statement } from '../tree.js';

const PASSWORD_BYTES = 8;
const DEFAULT_PRIORITY = 100;
const DEFAULT_GROUPS = { 4: '224.0.0.18', 6: 'ff02::12' };
/** The unit and the largest value of the interval in an advert. */
const INTERVALS_MS = { 2: { unit: 1000, longest: 255_000 }, 3: { unit: 10, longest: 40_950 } };
const MOST_PEERS = 64;
const MOST_ANNOUNCEMENTS = 1000;

/** An instance's block, with the defaults that `global_defs` gives under the prefix `vrrp_`. */
export class InstanceSettings {
  readonly block: Block;
  readonly isStrict: boolean;

  constructor(
    readonly head: Statement,
    readonly globals: Block,
    readonly findings: Findings,
  ) {
    this.block = new Block(head.children, findings);
    this.isStrict = this.block.boolean('strict_mode') ?? globals.has('vrrp_strict');
  }

  inherited<Value>(
    keyword: string,
    read: (block: Block, keyword: string) => Value | undefined,
  ): Value | undefined {
    return read(this.block, keyword) ?? read(this.globals, `vrrp_${keyword}`);
  }

  flag(keyword: string): boolean | undefined {
    return this.inherited(keyword, (block, name) => block.boolean(name));
  }

  /** On the keyword's line if it is there, and otherwise on the instance's. */
  warn(keyword: string, message: string): undefined {
    return this.findings.warning(this.block.last(keyword) ?? this.head, message);
  }
}

export function readVersion(settings: InstanceSettings, family: Family): 2 | 3 {
  if (family === 6 && settings.block.integer('version', 2, 3) === 2)
    settings.warn('version', 'IPv6 always uses version 3');
  return family === 6 || settings.inherited('version', (block, name) => block.integer(name, 2, 3)) === 3
    ? 3
    : 2;
}

export function readInterval(settings: InstanceSettings, version: 2 | 3): number {
  const writtenMs = settings.block.timeMs('advert_int') ?? 1000;
  const { unit, longest } = INTERVALS_MS[version];
  const intervalMs = Math.min(Math.max(Math.round(writtenMs / unit) * unit, unit), longest);
  if (Math.abs(intervalMs - writtenMs) > 0.001) {
    const hint = version === 2 && writtenMs < longest ? '; "version 3" allows fractions of a second' : '';
    settings.warn(
      'advert_int',
      `version ${version} cannot carry this interval, so it is ${formatDuration(intervalMs)}${hint}`,
    );
  }
  return intervalMs;
}

export function readElection(
  settings: InstanceSettings,
): Pick<VrrpInstance, 'priority' | 'startsAsMaster' | 'preempts' | 'preemptDelayMs'> {
  const { block, isStrict } = settings;
  const state = block.choice('state', ['MASTER', 'BACKUP']);
  const written = block.integer('priority', 1, OWNER_PRIORITY);
  const priority =
    written ?? (state === 'MASTER' && !block.last('priority') ? OWNER_PRIORITY : DEFAULT_PRIORITY);
  const isOwner = priority === OWNER_PRIORITY;
  if (isOwner && written === undefined)
    settings.findings.advice(
      block.last('state') ?? settings.head,
      '"state MASTER" without a priority means priority 255, which no weight lowers',
    );
  const isMaster = isStrict ? isOwner : state === 'MASTER' || (state === undefined && isOwner);
  const cancelledBy = isMaster ? (isOwner ? 'priority 255' : '"state MASTER"') : isOwner && 'priority 255';
  const cancelled = (keyword: string, by: string): undefined =>
    settings.warn(keyword, `as in keepalived, ${keyword} has no effect with ${by}`);
  const noPreempt =
    block.all('nopreempt', 'preempt').at(-1)?.keyword === 'nopreempt' && block.has('nopreempt');
  if (noPreempt && cancelledBy) cancelled('nopreempt', cancelledBy);
  const preempts = !noPreempt || Boolean(cancelledBy);
  const delayMs =
    block.last('preempt_delay')?.values[0] === '0' ? 0 : (block.timeMs('preempt_delay', true) ?? 0);
  const delayCancelledBy = cancelledBy || (isStrict && 'vrrp_strict') || (!preempts && 'nopreempt');
  if (delayMs > 0 && delayCancelledBy) cancelled('preempt_delay', delayCancelledBy);
  return {
    priority,
    startsAsMaster: isMaster && isOwner,
    preempts,
    preemptDelayMs: delayCancelledBy ? 0 : delayMs,
  };
}

/** No message may quote it. */
export function readPassword(settings: InstanceSettings, version: 2 | 3): Uint8Array | undefined {
  const { findings, isStrict } = settings;
  const block = new Block(
    settings.block.all('authentication').flatMap(({ children }) => children),
    findings,
  );
  const [kind, pass] = [block.last('auth_type'), block.last('auth_pass')];
  const type = kind?.values[0];
  const unused = (why: string): undefined =>
    settings.warn('authentication', `${why}, so adverts carry no password`);
  if (!kind && !pass) return undefined;
  if (type !== 'PASS' && type !== 'AH') return unused('auth_type is not PASS');
  if (version === 3) return unused('version 3 has no authentication');
  if (isStrict) return unused('vrrp_strict turns authentication off');
  if (!pass?.values[0]) return unused('there is no auth_pass on a line of its own');
  if (type === 'AH') return findings.lacking(kind ?? pass, 'auth_type AH');
  const bytes = encodeText(pass.values[0]);
  if (bytes.length > PASSWORD_BYTES)
    findings.warning(pass, `only the first ${PASSWORD_BYTES} bytes of auth_pass count`);
  const password = new Uint8Array(PASSWORD_BYTES);
  password.set(bytes.subarray(0, PASSWORD_BYTES));
  return password;
}

export function readPeers({ block, findings, head }: InstanceSettings): string[] {
  const entries = block.all('unicast_peer').flatMap(({ children }) => children);
  if (entries.length > MOST_PEERS)
    findings.error(head, `an instance has at most ${MOST_PEERS} unicast peers`);
  const peers = entries.slice(0, MOST_PEERS).flatMap((entry) => {
    const [option] = entry.values;
    if (option === 'min_ttl' || option === 'max_ttl')
      findings.advice(entry, `${option} has no effect in Ballast`);
    else if (option !== undefined && !option.startsWith('//'))
      findings.warning(entry, `"${excerpt(option, 60)}" is dropped; a line holds one peer`);
    const peer = readAddress(entry.keyword, entry, findings);
    return (
      peer ??
      findings.warning(
        entry,
        `"${excerpt(entry.keyword, 60)}" is no IP address, so that peer gets no adverts`,
      ) ??
      []
    );
  });
  return [...new Set(peers)];
}

export function readDelivery(
  settings: InstanceSettings,
  family: Family,
  peers: readonly string[],
): VrrpInstance['delivery'] {
  const { block, globals, findings, head } = settings;
  if (peers.some((peer) => familyOf(peer) !== family))
    findings.error(block.last('unicast_peer') ?? head, `a peer is not of IPv${family}, as the instance is`);
  if (peers.length > 0) {
    const ttl = block.integer('unicast_ttl', 1, 255) ?? 255;
    return { kind: 'unicast', peers, ttl, checksSender: settings.flag('check_unicast_src') ?? false };
  }
  const unicast = ['unicast_peer', 'unicast_src_ip'].find((keyword) => block.last(keyword));
  if (unicast) settings.warn(unicast, 'no unicast peer is listed, so the instance uses multicast');
  const group =
    block.address('mcast_dst_ip') ?? globals.address(`vrrp_mcast_group${family}`) ?? DEFAULT_GROUPS[family];
  if ((family === 4 ? /^2(?:2[4-9]|3\d)\./ : /^ff[\da-f]{2}:/).test(group))
    return { kind: 'multicast', group };
  settings.warn(
    'mcast_dst_ip',
    `${group} is no IPv${family} multicast address, so ${DEFAULT_GROUPS[family]} is used`,
  );
  return { kind: 'multicast', group: DEFAULT_GROUPS[family] };
}

export function readAnnouncements(settings: InstanceSettings): Announcements {
  const count = (keyword: string): number | undefined => {
    const written = settings.inherited(keyword, (block, name) => block.integer(name, 0, 2 ** 31));
    return written && Math.min(written, MOST_ANNOUNCEMENTS);
  };
  const timeMs = (keyword: string): number | undefined => {
    const seconds = settings.inherited(keyword, (block, name) => block.integer(name, 0, 2 ** 31));
    return seconds && seconds * 1000;
  };
  const isFrugal = settings.globals.boolean('vrrp_min_garp') ?? false;
  const onTakeover = {
    count: Math.max(1, count('garp_master_repeat') ?? (isFrugal ? 1 : 5)),
    repeatAfterMs: timeMs('garp_master_delay') ?? (isFrugal ? 0 : 5000),
  };
  return {
    onTakeover,
    onLowerAdvert: {
      count: count('garp_lower_prio_repeat') ?? (settings.isStrict ? 0 : onTakeover.count),
      repeatAfterMs: timeMs('garp_lower_prio_delay') ?? onTakeover.repeatAfterMs,
    },
    refresh: {
      count: Math.max(1, count('garp_master_refresh_repeat') ?? 1),
      everyMs: timeMs('garp_master_refresh') ?? 0,
    },
  };
}
