/** What an edit of ha.cf changes in a running node, and what must wait for its restart. */
import { linkNames, type HaConfig, type Medium } from '../../heartbeat/public/ha-files.js';

/** The directives behind each part of a configuration that only a start reads. */
const READ_AT_START: Readonly<Record<Exclude<keyof HaConfig, 'nodes' | 'parameters'>, string>> = {
  autojoin: 'autojoin',
  media: 'the links',
  keepaliveMs: 'keepalive',
  warntimeMs: 'warntime',
  deadtimeMs: 'deadtime',
  initdeadMs: 'initdead',
  pings: 'ping',
  deadpingMs: 'deadping',
  autoFailback: 'auto_failback',
  crm: 'crm',
  stonith: 'stonith',
  watchdog: 'watchdog',
  respawn: 'respawn',
  apiauth: 'apiauth',
  realtimePriority: 'realtime',
  messageFormat: 'msgfmt',
  generationFrom: 'hbgenmethod',
  uuidFrom: 'uuidfrom',
  hopfudge: 'hopfudge',
  logBadPackets: 'log_badpack',
  debug: 'debug',
  logfile: 'logfile',
  debugfile: 'debugfile',
  logfacility: 'logfacility',
};

/** What a running node makes of a new ha.cf: it takes the nodes, and the ucast lines of the links that it has. */
export function reloadedHaCf(running: HaConfig, read: HaConfig): HaConfig {
  const media = linkNames(running).flatMap((link) => {
    const before = running.media.filter(({ device }) => device === link);
    const after = read.media.filter(({ device }) => device === link);
    const taken = [...before.filter((medium) => !isUnicast(medium)), ...after.filter(isUnicast)];
    // A link without a line would no longer listen.
    return taken.length > 0 ? taken : before;
  });
  return { ...running, nodes: read.nodes, media };
}

/** A line for each node and ucast line that has come or gone. */
export function haCfChanges(before: HaConfig, after: HaConfig): string[] {
  const [former, present] = [reloadableLines(before), reloadableLines(after)];
  return [
    ...present.filter((line) => !former.includes(line)).map((line) => `ha.cf: ${line} added`),
    ...former.filter((line) => !present.includes(line)).map((line) => `ha.cf: ${line} removed`),
  ];
}

/** The directives in which the file differs from what is in force. Their values may be passwords, and are left out. */
export function directivesAwaitingRestart(inForce: HaConfig, read: HaConfig): string[] {
  return Object.entries(READ_AT_START)
    .filter(
      ([part]) => normalized(inForce, part as keyof HaConfig) !== normalized(read, part as keyof HaConfig),
    )
    .map(([, directive]) => directive);
}

function isUnicast(medium: Medium): medium is Extract<Medium, { kind: 'ucast' }> {
  return medium.kind === 'ucast';
}

function reloadableLines({ nodes, media }: HaConfig): string[] {
  return [
    ...nodes.map((name) => `node ${name}`),
    ...media.filter(isUnicast).map(({ device, host, port }) => `ucast ${device} ${host} (port ${port})`),
  ];
}

/** Without line numbers, and without the order of the links. */
function normalized(config: HaConfig, part: keyof HaConfig): string | undefined {
  const value = part === 'media' ? config.media.map((medium) => JSON.stringify(medium)).sort() : config[part];
  return JSON.stringify(value, (key, each: unknown) =>
    key === 'line' ? 0 : each instanceof Map ? [...each] : each,
  );
}
