import { isLinkName, wholeNumber } from '../../cluster/public/floating-address.js';
import {
  BAUD_RATES,
  isNodeName,
  type ApiGrant,
  type HaConfig,
  type Medium,
} from '../../heartbeat/public/ha-files.js';
import { familyOf, parseAddress } from '../../model/address.js';
import { parseBoolean } from '../../util/boolean.js';
import { excerpt } from '../../util/text.js';
import { InvalidDirective, type Directive } from './directive.js';

type Mutable<Value> = {
  -readonly [Key in keyof Value]: Value[Key] extends readonly (infer Item)[] ? Item[] : Value[Key];
};
type Derived = 'warntimeMs' | 'initdeadMs' | 'deadpingMs';

/** ha.cf as far as it has been read. */
export interface Draft
  extends
    Mutable<Omit<HaConfig, Derived | 'apiauth' | 'parameters' | 'realtimePriority'>>,
    Partial<Record<Derived, number>> {
  apiauth: Map<string, ApiGrant>;
  udpport: number;
  baud: number;
  realtime: boolean;
  rtprio: number;
}

type Reader = (directive: Directive, draft: Draft) => unknown;

const FACILITIES = [
  ...[
    'auth',
    'authpriv',
    'cron',
    'daemon',
    'ftp',
    'kern',
    'lpr',
    'mail',
    'news',
    'syslog',
    'user',
    'uucp',
    'none',
  ],
  ...Array.from({ length: 8 }, (_, index) => `local${index}`),
];
/** Programs that need Heartbeat's C library, and what takes their place. */
const REPLACED_PROGRAMS: Readonly<Record<string, string>> = {
  ipfail: 'Ballast itself moves the resources to the node that reaches more ping nodes',
  pingd: 'Ballast itself sets the node attribute ballast-connectivity from the ping nodes',
  ...Object.fromEntries(
    ['ccm', 'cib', 'crmd', 'lrmd', 'attrd', 'stonithd', 'mgmtd', 'dopd', 'hbagent', 'pengine'].map(
      (program) => [program, "it needs Heartbeat's C library, which cannot talk to Ballast"],
    ),
  ),
};

/** Directives with one value. A later line replaces an earlier one. */
export const SETTINGS: Readonly<Record<string, Reader>> = {
  keepalive: (line, draft) => (draft.keepaliveMs = line.time()),
  warntime: (line, draft) => (draft.warntimeMs = line.time()),
  deadtime: (line, draft) => (draft.deadtimeMs = line.time()),
  initdead: (line, draft) => (draft.initdeadMs = line.time()),
  deadping: (line, draft) => (draft.deadpingMs = line.time()),
  autojoin: (line, draft) => (draft.autojoin = line.choice(['none', 'other', 'any'])),
  auto_failback: (line, draft) => (draft.autoFailback = line.only('on, off or legacy', parseFailback)),
  nice_failback: (line, draft) => (draft.autoFailback = line.flag() ? 'off' : 'legacy'),
  crm: readCrm,
  pacemaker: readCrm,
  udpport: (line, draft) => (draft.udpport = line.integer(1, 65535)),
  baud: (line, draft) => (draft.baud = Number(line.choice(BAUD_RATES.map(String)))),
  hopfudge: (line, draft) => (draft.hopfudge = line.integer(0, 255)),
  msgfmt: (line, draft) => (draft.messageFormat = line.choice(['classic', 'netstring'])),
  hbgenmethod: (line, draft) => (draft.generationFrom = line.choice(['file', 'time'])),
  uuidfrom: (line, draft) => (draft.uuidFrom = line.choice(['file', 'nodename'])),
  realtime: (line, draft) => (draft.realtime = line.flag()),
  rtprio: (line, draft) => (draft.rtprio = line.integer(1, 99)),
  watchdog: (line, draft) => (draft.watchdog = line.path()),
  log_badpack: (line, draft) => (draft.logBadPackets = line.flag()),
  debug: (line, draft) => (draft.debug = line.integer(0, 255)),
  logfile: (line, draft) => (draft.logfile = line.path()),
  debugfile: (line, draft) => (draft.debugfile = line.path()),
  logfacility(line, draft) {
    const facility = line.choice(FACILITIES);
    draft.logfacility = facility === 'none' ? undefined : facility;
  },
};

/** Directives that add to a list. */
export const LISTS: Readonly<Record<string, Reader>> = {
  node(line, draft) {
    for (const word of line.expect('NAME...', 1, Infinity)) {
      const name = line.value(word, 'a host name', (text) =>
        isNodeName(text) ? text.toLowerCase() : undefined,
      );
      if (draft.nodes.includes(name)) line.warn(`node ${name} is listed twice`);
      else draft.nodes.push(name);
    }
  },
  ucast(line, draft) {
    const [first, ...hosts] = line.expect('INTERFACE ADDRESS', 2, Infinity);
    const device = link(line, first);
    for (const host of hosts)
      draft.media.push({ kind: 'ucast', device, host: hostOf(line, host), port: draft.udpport });
  },
  bcast: readBroadcast,
  udp: readBroadcast,
  mcast: (line, draft) => draft.media.push(readMulticast(line, 'mcast')),
  mcast6: (line, draft) => draft.media.push(readMulticast(line, 'mcast6')),
  serial(line, draft) {
    for (const word of line.expect('DEVICE...', 1, Infinity)) {
      const device = line.value(word, 'a device such as /dev/ttyS0', (text) =>
        text.startsWith('/') ? text : undefined,
      );
      draft.media.push({ kind: 'serial', device, baud: draft.baud });
    }
  },
  ping(line, draft) {
    for (const host of line.expect('ADDRESS...', 1, Infinity))
      addPing(draft, hostOf(line, host), [hostOf(line, host)]);
  },
  ping_group(line, draft) {
    const [name = '', ...hosts] = line.expect('NAME ADDRESS...', 2, Infinity);
    if (parseAddress(name) !== undefined)
      throw new InvalidDirective('ping_group needs a name before its addresses');
    addPing(
      draft,
      name,
      hosts.map((host) => hostOf(line, host)),
    );
  },
  respawn: readRespawn,
  failfast(line, draft) {
    line.warn('failfast is treated as respawn: Ballast never reboots because a program has ended');
    readRespawn(line, draft);
  },
  apiauth: readGrant,
  stonith(line, draft) {
    const [type = '', file] = line.expect('TYPE FILE', 2);
    draft.stonith.push({ line: line.line, from: undefined, type, parameters: [], file });
  },
  stonith_host(line, draft) {
    const [host = '', type = '', ...parameters] = line.expect('NODE|* TYPE PARAMETER...', 2, Infinity);
    const from = host === '*' ? undefined : host.toLowerCase();
    draft.stonith.push({ line: line.line, from, type, parameters, file: undefined });
  },
};

const NO_LOGD = 'Ballast has no logging daemon; it logs to its output, and to logfile and logfacility';
const NO_COMPRESSION = 'Ballast splits large messages into packets and does not compress them';
const NO_CORES = "core dumps follow the service's own limit, such as LimitCORE";
const NO_PACEMAKER = "it configures Pacemaker's daemons, which Ballast replaces";

/** Why each has no effect. One that is switched off draws no warning. */
export const IDLE: Readonly<Record<string, string>> = {
  use_logd: NO_LOGD,
  conn_logd_time: NO_LOGD,
  syslogmsgfmt: 'log lines have one format',
  compression: NO_COMPRESSION,
  compression_threshold: NO_COMPRESSION,
  traditional_compression: NO_COMPRESSION,
  coredumps: NO_CORES,
  coreroot: NO_CORES,
  hbaping: 'Ballast cannot ping over Fibre Channel; use ping or ping_group',
  use_apphbd: "Ballast does not register with apphbd; use watchdog, or systemd's WatchdogSec",
  memreserve: 'Ballast sets no memory aside',
  max_rexmit_delay: 'the delay before a retransmission follows from keepalive',
  normalpoll: 'Ballast has one way to wait for packets',
  env: "set variables in the service's environment",
  quorum_server: 'to break ties, use the etcd lease of ballast.conf',
  cluster: 'the name served only the quorum server',
  record_config_changes: NO_PACEMAKER,
  record_pengine_inputs: NO_PACEMAKER,
  enable_config_writes: NO_PACEMAKER,
  crm_daemon_dir: NO_PACEMAKER,
  crmd_spawns_pengine: NO_PACEMAKER,
};

function parseFailback(text: string): HaConfig['autoFailback'] | undefined {
  if (text.toLowerCase() === 'legacy') return 'legacy';
  const on = parseBoolean(text);
  return on === undefined ? undefined : on ? 'on' : 'off';
}

function readCrm(line: Directive, draft: Draft): void {
  draft.crm = line.only(
    'on, off or respawn',
    (text) => /^(respawn|minimal|valgrind)$/i.test(text) || parseBoolean(text),
  );
}

function link(line: Directive, word: string | undefined): string {
  if (word?.includes(','))
    line.warn(`${line.name} takes one interface, so the comma in "${excerpt(word)}" is part of its name`);
  return line.value(word, 'the name of an interface', (text) =>
    isLinkName(text) && parseAddress(text) === undefined ? text : undefined,
  );
}

function hostOf(line: Directive, word: string): string {
  return line.value(
    word,
    'an address or a host name',
    (text) =>
      parseAddress(text) ?? (isNodeName(text) && !/^[\d.]+$/.test(text) ? text.toLowerCase() : undefined),
  );
}

function readBroadcast(line: Directive, draft: Draft): void {
  for (const word of line.expect('INTERFACE...', 1, Infinity)) {
    draft.media.push({ kind: 'bcast', device: link(line, word), port: draft.udpport });
  }
}

function readMulticast(line: Directive, kind: 'mcast' | 'mcast6'): Medium {
  const [device, group, port, hops, loop = '0'] = line.expect('INTERFACE GROUP PORT TTL 0', 4, 5);
  const isGroup = (address: string): boolean =>
    kind === 'mcast' ? /^2(2[4-9]|3\d)\./.test(address) : familyOf(address) === 6 && /^ff..:/.test(address);
  if (loop !== '0')
    line.warn(`the last argument of ${kind} has no effect: a node does not need its own packets`);
  return {
    kind,
    device: link(line, device),
    group: line.value(
      group,
      `a multicast group such as ${kind === 'mcast' ? '239.0.0.1' : 'ff12::1'}`,
      (text) => {
        const address = parseAddress(text);
        return address !== undefined && isGroup(address) ? address : undefined;
      },
    ),
    port: line.value(port, 'a port from 1 to 65535', (text) => wholeNumber(text, 65535, 1)),
    hops: line.value(hops, 'a TTL from 1 to 255', (text) => wholeNumber(text, 255, 1)),
  };
}

function addPing(draft: Draft, name: string, hosts: string[]): void {
  if (draft.pings.some((ping) => ping.name === name))
    throw new InvalidDirective(`ping node ${excerpt(name)} is listed twice`);
  draft.pings.push({ name, hosts });
}

function readRespawn(line: Directive, draft: Draft): void {
  const [user = '', program = '', ...args] = line.expect('USER PROGRAM [ARGUMENT...]', 2, Infinity);
  const name = program.slice(program.lastIndexOf('/') + 1);
  const standard = !program.includes('/') || /\/(heartbeat|pacemaker)\/[^/]+$/.test(program);
  if (!standard || !Object.hasOwn(REPLACED_PROGRAMS, name)) {
    draft.respawn.push({ line: line.line, user, command: [program, ...args].join(' ') });
  } else {
    line[name === 'ipfail' ? 'note' : 'warn'](`${name} is not started: ${REPLACED_PROGRAMS[name]}`);
  }
}

function readGrant(line: Directive, draft: Draft): void {
  const [name = '', ...lists] = line.expect('NAME [uid=USER,...] [gid=GROUP,...]', 2, 3);
  const grant = { line: line.line, users: [] as string[], groups: [] as string[] };
  for (const list of lists) {
    const [, kind, names = ''] = line.value(
      list,
      'uid=USER,... or gid=GROUP,...',
      (text) => /^(uid|gid)=([\w.$-]+(?:,[\w.$-]+)*)$/i.exec(text) ?? undefined,
    );
    grant[kind?.toLowerCase() === 'uid' ? 'users' : 'groups'].push(...names.split(','));
  }
  if (draft.apiauth.has(name))
    throw new InvalidDirective(`there is already an apiauth line for ${excerpt(name)}`);
  draft.apiauth.set(name, grant);
}
