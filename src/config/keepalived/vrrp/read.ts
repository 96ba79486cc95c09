import { excerpt } from '../../../util/text.js';
import {
  allAddresses,
  trackedKey,
  type SyncGroup,
  type VrrpConfig,
  type VrrpInstance,
} from '../../../vrrp/public/config.js';
import { Block } from '../block.js';
import type { ParseContext } from '../context.js';
import { describePlace, StopReading, type Findings } from '../findings.js';
import type { Statement } from '../tree.js';
import { isLinkName } from './entry-words.js';
import { readInstance, type GroupSettings, type InstanceContext } from './instance.js';
import { readNotifications } from './notifications.js';
import { RoutingReader } from './routing.js';
import { TrackerDefinitions } from './tracking.js';

const MOST_BLOCKS = 1024;
/** In all instances and groups together. */
const MOST_LINES = 50_000;
const MOST_WORDS = 250_000;
/** Each instance reads all of global_defs. */
const MOST_GLOBAL_WORDS = 1000;
/** What a sync group tracks counts for each member. */
const MOST_TRACKED = 100_000;

/** Undefined if the file has no instance. */
export function readVrrp(top: Block, parseContext: ParseContext): VrrpConfig | undefined {
  const { findings, globals, environment } = parseContext;
  guardSize(top, globals);
  const context: InstanceContext = {
    ...parseContext,
    trackers: new TrackerDefinitions(top, parseContext),
    routing: new RoutingReader(environment),
    virtualMacLinks: new Set(),
  };
  const heads = named(top.all('vrrp_instance'), findings);
  const settingsByMember = new Map<string, GroupSettings>();
  const groups = [...named(top.all('vrrp_sync_group'), findings).values()].flatMap(
    (head) => readGroup(head, heads, settingsByMember, context) ?? [],
  );
  let trackedInAll = 0;
  const instances = [...heads].flatMap(([name, head]) => {
    const instance = readInstance(head, settingsByMember.get(name), context);
    trackedInAll += settingsByMember.get(name)?.tracked.length ?? 0;
    if (trackedInAll > MOST_TRACKED)
      throw new StopReading(head, `the members of sync groups track more than ${MOST_TRACKED} things in all`);
    return instance ?? [];
  });
  const trackers = context.trackers.finish(
    new Set(instances.flatMap(({ tracked }) => tracked.map(trackedKey))),
  );
  reportClashes(instances, findings);
  const connectionSync = readConnectionSync(heads, instances, parseContext);
  if (instances.length === 0) return undefined;
  const gapMs = (keyword: string): number =>
    Math.min(Math.max(Number(globals.last(keyword)?.values[0]) || 0, 0), 60) * 1000;
  return {
    instances,
    groups,
    trackers,
    startupDelayMs: globals.timeMs('vrrp_startup_delay', true) ?? 0,
    announceGapMs: { 4: gapMs('vrrp_garp_interval'), 6: gapMs('vrrp_gna_interval') },
    allowsMissingLinks: globals.last('dynamic_interfaces') !== undefined,
    connectionSync,
  };
}

function guardSize(top: Block, globals: Block): void {
  for (const keyword of ['vrrp_instance', 'vrrp_sync_group', 'vrrp_script', 'vrrp_track_process']) {
    const surplus = top.all(keyword)[MOST_BLOCKS];
    if (surplus) throw new StopReading(surplus, `there are more than ${MOST_BLOCKS} blocks of ${keyword}`);
  }
  const heads = top.all('vrrp_instance', 'vrrp_sync_group');
  const [first] = globals.statements;
  if (first && heads.length > 0 && countWords(globals.statements) > MOST_GLOBAL_WORDS)
    throw new StopReading(first, `global_defs has more than ${MOST_GLOBAL_WORDS} words`);
  let [lines, words] = [0, 0];
  for (const head of heads) {
    words += countWords(head.children);
    if (words > MOST_WORDS)
      throw new StopReading(head, `the instances and groups have more than ${MOST_WORDS} words`);
    for (const { children } of head.children) lines += 1 + children.length;
    if (lines > MOST_LINES)
      throw new StopReading(head, `the instances and groups have more than ${MOST_LINES} lines`);
  }
}

function countWords(statements: readonly Statement[]): number {
  return statements.reduce((sum, { values, children }) => sum + 1 + values.length + countWords(children), 0);
}

/** Of two blocks with one name, the first counts. */
function named(heads: readonly Statement[], findings: Findings): Map<string, Statement> {
  const byName = new Map<string, Statement>();
  for (const head of heads) {
    const [name = ''] = head.values;
    const first = byName.get(name);
    if (!/^\P{Cc}{1,255}$/u.test(name))
      findings.error(head, `${head.keyword} needs a name of at most 255 characters`);
    else if (!first) byName.set(name, head);
    else
      findings.warning(
        head,
        `as in keepalived, this block is left out, as that of ${describePlace(first, head)} has its name`,
      );
  }
  return byName;
}

/** Enters its members in `settingsByMember`. */
function readGroup(
  head: Statement,
  instances: ReadonlyMap<string, Statement>,
  settingsByMember: Map<string, GroupSettings>,
  context: InstanceContext,
): SyncGroup | undefined {
  const { findings } = context;
  const block = new Block(head.children, findings);
  const settings = {
    tracked: context.trackers.trackedBy(head),
    allowsWeights: block.has('sync_group_tracking_weight') || block.has('global_tracking'),
  };
  const members = [];
  for (const entry of block.all('group').flatMap(({ children }) => children)) {
    for (const name of [entry.keyword, ...entry.values]) {
      const cause = !instances.has(name)
        ? 'there is no such instance'
        : settingsByMember.has(name) && 'it is in a group already';
      if (cause) findings.warning(entry, `${excerpt(name, 40)} is left out of the group: ${cause}`);
      else members.push(name);
      if (!cause) settingsByMember.set(name, settings);
    }
  }
  if (members.length === 0) return findings.warning(head, 'the group has no instance, so it has no effect');
  return { name: head.values[0] ?? '', members, notify: readNotifications(block, context) };
}

function reportClashes(instances: readonly VrrpInstance[], findings: Findings): void {
  const routers = new Map<string, VrrpInstance>();
  const owners = new Map<string, VrrpInstance>();
  for (const instance of instances) {
    const { link = '', family, routerId, delivery } = instance;
    for (const partner of delivery.kind === 'unicast' ? delivery.peers : [delivery.group]) {
      const key = `${link} ${family} ${routerId} ${partner}`;
      const other = routers.get(key);
      if (other)
        findings.error(
          instance,
          `${excerpt(other.name, 40)} has the same virtual_router_id on this interface`,
        );
      routers.set(key, instance);
    }
    for (const { address, link: home } of allAddresses(instance)) {
      const other = owners.get(`${address} ${home}`) ?? instance;
      if (other !== instance)
        findings.advice(
          instance,
          `${address} is also an address of ${excerpt(other.name, 40)}, so two nodes can have it at once`,
        );
      owners.set(`${address} ${home}`, instance);
    }
  }
}

/** `lvs_sync_daemon INTERFACE [[inst] INSTANCE] [id N]`, or its older form within an instance. */
function readConnectionSync(
  heads: ReadonlyMap<string, Statement>,
  instances: readonly VrrpInstance[],
  { globals, findings }: ParseContext,
): VrrpConfig['connectionSync'] {
  const older = [...heads].flatMap(([name, { children }]) =>
    children
      .filter(({ keyword }) => keyword === 'lvs_sync_daemon_interface')
      .map((each) => ({ ...each, values: [each.values[0] ?? '', 'inst', name] })),
  );
  const statement = globals.last('lvs_sync_daemon') ?? older[0];
  if (!statement) return undefined;
  const [link = '', ...words] = statement.values;
  if (!isLinkName(link)) return globals.ignore(statement, 'an interface');
  const lacked = words.find((word) => ['port', 'group', 'ttl', 'maxlen'].includes(word));
  if (lacked !== undefined) return findings.lacking(statement, `the option ${lacked} of lvs_sync_daemon`);
  if (instances.length === 0) return findings.lacking(statement, 'lvs_sync_daemon without a vrrp_instance');
  const after = (option: string): string | undefined =>
    words.includes(option) ? words[words.indexOf(option) + 1] : undefined;
  const name = after('inst') ?? (words[0] === 'id' ? undefined : words[0]);
  const instance = instances.find((each) => each.name === name);
  if (name !== undefined && !instance)
    return findings.warning(
      statement,
      `there is no instance ${excerpt(name, 40)}, so as in keepalived no connections are synced`,
    );
  // An older form has the ID without its keyword.
  const id = after('id') ?? words.find((word, index) => index > 0 && word !== name && /^\d+$/.test(word));
  const written =
    id === undefined ? undefined : globals.readInteger({ ...statement, values: [id] }, 0, 255, 'strict');
  return { link, syncId: written ?? instance?.routerId ?? 0 };
}
