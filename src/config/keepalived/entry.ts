import {
  addressToBytes,
  familyOf,
  hostPrefixLength,
  parseAddress,
  type Family,
} from '../../model/address.js';
import {
  SCHEDULER_FLAG,
  SCHEDULERS,
  type ServerEntry,
  type ServiceEntry,
  type ServiceId,
} from '../../model/table.js';
import type { Block } from './block.js';
import type { ParseContext } from './context.js';
import { familyNamed, type Head } from './heads.js';
import type { Statement } from './tree.js';

const DEFAULT_PERSISTENCE_SECONDS = 360;
const LONGEST_PERSISTENCE_SECONDS = 31 * 86_400;
const PROTOCOLS = ['tcp', 'udp', 'sctp'] as const;
const FLAGS: Readonly<Record<string, number>> = {
  'flag-1': SCHEDULER_FLAG.first,
  'flag-2': SCHEDULER_FLAG.second,
  'flag-3': SCHEDULER_FLAG.third,
  'sh-fallback': SCHEDULER_FLAG.first,
  'sh-port': SCHEDULER_FLAG.second,
  'mh-fallback': SCHEDULER_FLAG.first,
  'mh-port': SCHEDULER_FLAG.second,
};

/** The table's entry for each head of one `virtual_server`. */
export function readEntries(
  statement: Statement,
  block: Block,
  heads: readonly Head[],
  servers: readonly ServerEntry[],
  { findings }: ParseContext,
): ServiceEntry[] {
  const written = block.value(
    'protocol',
    (line) =>
      PROTOCOLS.find((each) => each === line.values[0]?.toLowerCase()) ??
      block.ignore(line, 'TCP, UDP or SCTP'),
  );
  if (written === undefined && heads.some((head) => 'address' in head))
    findings.warning(
      statement,
      'without a protocol, the service is UDP, as in keepalived; add "protocol TCP" or "protocol UDP"',
    );
  const protocol = written ?? 'udp';
  const scheduler = block.choice(['lb_algo', 'lvs_sched'], SCHEDULERS) ?? 'wlc';
  const schedulerFlags = readFlags(block, findings);
  const onePacket = block.has('ops');
  const persistenceEngine = block.word('persistence_engine');
  const seconds = block.value('persistence_timeout', (line) =>
    line.values.length === 0
      ? DEFAULT_PERSISTENCE_SECONDS
      : block.readInteger(line, 1, LONGEST_PERSISTENCE_SECONDS, 'strict'),
  );
  const familyOfMarks = familyNamed(block.choice('ip_family', ['inet', 'inet6'])) ?? familyOfServers(servers);

  const ids = heads.map((head): ServiceId =>
    'mark' in head
      ? { protocol: 'fwm', family: head.family ?? familyOfMarks, mark: head.mark }
      : { protocol, family: familyOf(head.address), ...head },
  );
  const prefixLengths = new Map(
    Array.from(new Set(ids.map(({ family }) => family)), (family) => [
      family,
      block.value('persistence_granularity', (line) => readGranularity(line, block, family)),
    ]),
  );
  const ops = block.last('ops') ?? statement;

  return ids.map((id) => {
    const prefixLength = prefixLengths.get(id.family);
    const mustPersist = prefixLength !== undefined || (id.protocol !== 'fwm' && id.port === 0);
    const mayBeUdp = id.protocol === 'udp' || id.protocol === 'fwm';
    if (onePacket && !mayBeUdp) findings.warning(ops, 'ops has no effect unless the protocol is UDP');
    return {
      id,
      scheduler,
      schedulerFlags,
      persistentSeconds: seconds ?? (mustPersist ? DEFAULT_PERSISTENCE_SECONDS : 0),
      prefixLength: prefixLength ?? hostPrefixLength(id.family),
      onePacket: onePacket && mayBeUdp,
      persistenceEngine,
    };
  });
}

/** A tunnel can carry either family, so a server behind one counts only if all agree. */
function familyOfServers(servers: readonly ServerEntry[]): Family {
  const direct = servers.find(({ method }) => method !== 'ipip');
  if (direct) return familyOf(direct.address);
  return servers.every(({ address }) => familyOf(address) === 6) ? 6 : 4;
}

/** keepalived knows the flags of sh and mh only once it has read that scheduler's line. */
function readFlags(block: Block, findings: ParseContext['findings']): number {
  let [flags, scheduler] = [0, ''];
  for (const statement of block.statements) {
    const {
      keyword,
      values: [word = ''],
    } = statement;
    if ((keyword === 'lb_algo' || keyword === 'lvs_sched') && SCHEDULERS.includes(word)) scheduler = word;
    const flag = FLAGS[keyword];
    if (flag === undefined) continue;
    const [needs] = keyword.split('-');
    if (needs === 'flag' || needs === scheduler) flags |= flag;
    else
      findings.warning(
        statement,
        `as in keepalived, ${keyword} has no effect unless "lb_algo ${needs}" comes before it`,
      );
  }
  return flags;
}

function readGranularity(statement: Statement, block: Block, family: Family): number | undefined {
  if (family === 6) return block.readInteger(statement, 1, 128, 'strict');
  const mask = parseAddress(statement.values[0] ?? '');
  const bits =
    mask === undefined || familyOf(mask) === 6
      ? ''
      : addressToBytes(mask).readUInt32BE().toString(2).padStart(32, '0');
  const ones = /^(?=.)(1*)0*$/.exec(bits)?.[1];
  return ones?.length ?? block.ignore(statement, 'a netmask such as 255.255.255.0');
}
