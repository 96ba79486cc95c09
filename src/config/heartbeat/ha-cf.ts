import { MOST_NODES, type HaConfig } from '../../heartbeat/public/ha-files.js';
import { parseBoolean } from '../../util/boolean.js';
import { Diagnostics, didYouMean, type Parsed } from '../../util/diagnostic.js';
import { formatDuration } from '../../util/duration.js';
import { excerpt } from '../../util/text.js';
import { splitOnCommas } from './commas.js';
import { Directive, InvalidDirective } from './directive.js';
import { IDLE, LISTS, SETTINGS, type Draft } from './ha-cf-directives.js';
import { readLines } from './lines.js';

const MOST_WORDS = 256;
const MOST_LINES = 1000;
const MOST_PINGS = 64;
/** A heartbeat on a serial line: its bytes, with ten bits to each. */
const SERIAL_BITS = { fixed: 2600, perNode: 700 };
const KNOWN = [SETTINGS, LISTS, IDLE].flatMap((table) => Object.keys(table));
const SYNONYMS: Readonly<Record<string, string>> = { nice_failback: 'auto_failback', pacemaker: 'crm' };

/** Reads ha.cf. With `node`, also checks that it lets that node into the cluster. */
export function parseHaCf(text: string, file: string, node?: string): Parsed<HaConfig> {
  const diagnostics = new Diagnostics(file, text);
  const draft = newDraft();
  const seen = new Map<string, Directive>();
  for (const [index, { number, words }] of readLines(text).entries()) {
    if (index === MOST_LINES) {
      diagnostics.error(number, `the file has more than ${MOST_LINES} directives`);
      break;
    }
    const [first = '', ...rest] = words.slice(0, MOST_WORDS + 1);
    const name = first.toLowerCase();
    const args = splitOnCommas(name, rest);
    const directive = new Directive(name, args, number, diagnostics);
    try {
      if (Math.max(rest.length, args.length) >= MOST_WORDS)
        throw new InvalidDirective(`the line has more than ${MOST_WORDS} words`);
      readDirective(directive, draft, seen);
    } catch (error) {
      if (!(error instanceof InvalidDirective)) throw error;
      diagnostics.error(number, error.message);
    }
  }
  const config = complete(draft, seen);
  const lineOf = (...names: string[]): number => names.map((name) => seen.get(name)).find(Boolean)?.line ?? 1;
  // After an error, these would mostly report what the bad line failed to supply.
  if (!diagnostics.failed) {
    checkMembers(config, node, diagnostics, lineOf);
    checkTimes(config, diagnostics, lineOf);
  }
  return diagnostics.finish(config);
}

function readDirective(directive: Directive, draft: Draft, seen: Map<string, Directive>): void {
  const { name, args } = directive;
  if (!KNOWN.includes(name)) {
    // What follows an equals sign may be a secret.
    const [word = '', value] = name.split('=');
    const hint = value === undefined ? didYouMean(word, KNOWN) : '; write a blank in place of "="';
    throw new InvalidDirective(`unknown directive "${excerpt(word)}"${hint}`);
  }
  const key = SYNONYMS[name] ?? name;
  const earlier = seen.get(key);
  seen.set(key, directive);
  if (name in IDLE) {
    if (parseBoolean(args.join(' ')) !== false) directive.warn(`${name} has no effect: ${IDLE[name]}`);
    return;
  }
  (SETTINGS[name] ?? LISTS[name])?.(directive, draft);
  const affected = { udpport: ['ucast', 'bcast'], baud: ['serial'] }[name];
  if (!affected) {
    if (earlier && name in SETTINGS) directive.warn(`${name} replaces the value on line ${earlier.line}`);
  } else if (!earlier && draft.media.some(({ kind }) => affected.includes(kind))) {
    directive.warn(
      `${name} does not apply to the ${affected.join(' and ')} lines above it; move it before them`,
    );
  }
}

function newDraft(): Draft {
  return {
    nodes: [],
    media: [],
    pings: [],
    stonith: [],
    respawn: [],
    apiauth: new Map(),
    keepaliveMs: 1000,
    deadtimeMs: 30_000,
    udpport: 694,
    baud: 19200,
    hopfudge: 1,
    autojoin: 'none',
    autoFailback: 'legacy',
    crm: false,
    realtime: true,
    rtprio: 50,
    watchdog: undefined,
    messageFormat: 'classic',
    generationFrom: 'file',
    uuidFrom: 'file',
    logBadPackets: true,
    debug: 0,
    logfile: undefined,
    debugfile: undefined,
    logfacility: undefined,
  };
}

function complete(draft: Draft, seen: ReadonlyMap<string, Directive>): HaConfig {
  const { udpport, baud, realtime, rtprio, ...rest } = draft;
  const { keepaliveMs, deadtimeMs } = draft;
  const { warntimeMs = Math.round(Math.max(deadtimeMs / 2, keepaliveMs * 1.5)), deadpingMs = deadtimeMs } =
    draft;
  const initdeadMs = Math.max(draft.initdeadMs ?? Math.max(2 * deadtimeMs, 30_000), deadtimeMs);
  const defaults = {
    keepalive: `${keepaliveMs}ms`,
    warntime: `${warntimeMs}ms`,
    deadtime: `${deadtimeMs}ms`,
    initdead: `${initdeadMs}ms`,
    deadping: `${deadpingMs}ms`,
    udpport,
    baud,
    realtime,
    rtprio,
    hopfudge: draft.hopfudge,
    auto_failback: draft.autoFailback,
    autojoin: draft.autojoin,
    debug: draft.debug,
    msgfmt: draft.messageFormat,
    hbgenmethod: draft.generationFrom,
    uuidfrom: draft.uuidFrom,
    crm: draft.crm,
    pacemaker: draft.crm,
    log_badpack: draft.logBadPackets,
  };
  const parameters = new Map(Object.entries(defaults).map(([name, value]) => [name, String(value)]));
  for (const { name, args } of seen.values()) {
    if (!(name in LISTS) && name !== 'env') parameters.set(name, args.join(' '));
  }
  const realtimePriority = realtime ? rtprio : undefined;
  return { ...rest, warntimeMs, deadpingMs, initdeadMs, realtimePriority, parameters };
}

type LineOf = (...names: string[]) => number;

function checkMembers(
  config: HaConfig,
  node: string | undefined,
  diagnostics: Diagnostics,
  lineOf: LineOf,
): void {
  const { nodes, autojoin, media, pings, stonith } = config;
  const line = lineOf('node');
  if (media.length === 0)
    diagnostics.error(1, 'there is no link: add a ucast, bcast, mcast, mcast6 or serial line');
  if (nodes.length > MOST_NODES) diagnostics.error(line, `a cluster has at most ${MOST_NODES} nodes`);
  if (nodes.length === 0 && autojoin !== 'any') {
    diagnostics.error(1, 'there is no node: add "node NAME..." or "autojoin any"');
  } else if (node !== undefined && autojoin !== 'any' && !nodes.includes(node)) {
    diagnostics.error(
      line,
      `this node, ${excerpt(node)}, is not listed; add it, or name this node with --node`,
    );
  }
  if (pings.length > MOST_PINGS)
    diagnostics.error(lineOf('ping', 'ping_group'), `more than ${MOST_PINGS} ping nodes`);
  for (const { name } of pings.filter((ping) => nodes.includes(ping.name))) {
    diagnostics.error(
      lineOf('ping', 'ping_group'),
      `${name} is a node of the cluster, and cannot be a ping node`,
    );
  }
  for (const { from, line: at } of stonith) {
    if (from === undefined || autojoin !== 'none' || nodes.includes(from)) continue;
    diagnostics.error(at, `stonith_host names a node that is not listed${didYouMean(from, nodes)}`);
  }
}

function checkTimes(config: HaConfig, diagnostics: Diagnostics, lineOf: LineOf): void {
  const { keepaliveMs, warntimeMs, deadtimeMs, deadpingMs } = config;
  const keepalive = `keepalive (${formatDuration(keepaliveMs)})`;
  for (const [name, ms] of [['deadtime', deadtimeMs] as const, ['deadping', deadpingMs] as const]) {
    if (ms >= 2 * keepaliveMs) continue;
    const message = `${name} (${formatDuration(ms)}) must be at least twice ${keepalive}, or one lost packet is a death`;
    return diagnostics.error(lineOf(name, 'keepalive'), message);
  }
  if (keepaliveMs < 5) diagnostics.error(lineOf('keepalive'), 'keepalive must be at least 5ms');
  if (warntimeMs <= keepaliveMs) {
    diagnostics.warning(
      lineOf('warntime'),
      `warntime is not above ${keepalive}, so every heartbeat will be called late`,
    );
  }
  const bits = SERIAL_BITS.fixed + SERIAL_BITS.perNode * Math.max(1, config.nodes.length - 1);
  for (const medium of config.media) {
    if (medium.kind !== 'serial' || (bits / medium.baud) * 1000 < keepaliveMs) continue;
    diagnostics.warning(
      lineOf('serial'),
      `${medium.baud} baud is too slow for ${keepalive}; some heartbeats will skip it`,
    );
  }
}
