/** `cleanup`, `refresh` and `failcount`. */
import { nodeIn, resourceIn, resourcePathIn } from '../../../cluster/configuration/lookup.js';
import { withoutInstance } from '../../../cluster/placement/definitions.js';
import { formatScore, parseTime } from '../../../cluster/placement/values.js';
import type { ResourceSelection } from '../../../cluster/public/resource-manager.js';
import { primitivesOf, type ClusterConfig } from '../../../cluster/public/resources.js';
import { isPair, readPairs, readValue, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';
import { waitIfAsked } from './wait.js';

interface FailureFilter extends ResourceSelection {
  readonly operation: string | undefined;
  readonly intervalMs: number | undefined;
}

/** The node is `node=N` in pcs 0.11, and `--node N` or a second word in 0.9. */
function readFilter(session: PcsSession, config: ClusterConfig): FailureFilter {
  const [resource, second] = session.words.filter((word) => !isPair(word));
  const {
    node = second ?? session.value('--node'),
    operation,
    interval,
  } = readPairs(session.words.filter(isPair), ['node', 'operation', 'interval']);
  if (interval !== undefined && operation === undefined) throw new WrongUsage('interval= needs operation=');
  return {
    resource: resource === undefined ? undefined : resourceIn(config, resource).id,
    node: node === undefined ? undefined : nodeIn(config, node),
    operation,
    intervalMs: readValue('interval', interval, 'a time such as 10s', parseTime),
  };
}

async function cleanUp(
  session: PcsSession,
  how: 'cleanup' | 'refresh',
  strict = session.has('--strict'),
): Promise<void> {
  const manager = await session.live();
  const { config } = await manager.snapshot();
  const { resource: named, node, operation } = readFilter(session, config);
  if (operation !== undefined)
    session.warn('operation= has no effect: the failures of all operations are forgotten');
  // Without --strict, a member stands for its whole group or clone.
  const resource = named === undefined || strict ? named : resourcePathIn(config, named)[0]?.id;
  await manager[how]({ resource, node });
  session.print([
    `${how === 'cleanup' ? 'Cleaned up' : 'Probing'} ${resource ?? 'all resources'} on ${node ?? 'all nodes'}`,
  ]);
  await waitIfAsked(session);
}

async function showFailCounts(session: PcsSession): Promise<void> {
  const { config, state } = await session.snapshot();
  const { resource, node, operation, intervalMs } = readFilter(session, config);
  const wanted = (key: string): boolean =>
    operation === undefined ||
    (intervalMs === undefined ? key.startsWith(`${operation}_`) : key === `${operation}_${intervalMs}`);
  const lines = primitivesOf(
    resource === undefined ? config.resources : [resourceIn(config, resource)],
  ).flatMap(({ id }) => {
    const rows = state.nodes.flatMap(({ name, resources }) => {
      const counts = resources
        .filter((record) => withoutInstance(record.id) === id && name === (node ?? name))
        .flatMap(({ failCounts = {} }) => Object.entries(failCounts))
        .filter(([key]) => wanted(key));
      if (counts.length === 0) return [];
      if (!session.has('--full'))
        return [`  ${name}: ${formatScore(counts.reduce((sum, [, count]) => sum + count, 0))}`];
      return [
        `  ${name}:`,
        ...counts.map(([key, count]) => `    ${key.replace(/_(\d+)$/, ' $1ms')}: ${formatScore(count)}`),
      ];
    });
    return rows.length > 0 ? [`Failcounts for resource '${id}'`, ...rows] : [];
  });
  session.print(
    lines.length > 0
      ? lines
      : [`No failcounts${resource === undefined ? '' : ` for resource '${resource}'`}`],
  );
}

const CLEANUP_SYNTAX = {
  usage: '[ID] [node=NODE] [--strict] [--wait[=N]]',
  words: [0, 4],
  flags: ['--node', '--full'],
} as const;

export const FAILURE_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'resource|stonith cleanup',
    ...CLEANUP_SYNTAX,
    summary: 'forget failures and fail counts',
    run: (session) => cleanUp(session, 'cleanup'),
  },
  {
    name: 'resource|stonith refresh',
    ...CLEANUP_SYNTAX,
    summary: 'forget all that is known, and probe again',
    run: (session) => cleanUp(session, 'refresh'),
  },
  {
    name: 'resource|stonith failcount show|',
    usage: '[ID] [node=NODE] [operation=NAME [interval=TIME]] [--full]',
    summary: 'show fail counts',
    words: [0, 4],
    run: showFailCounts,
  },
  {
    name: 'resource failcount reset',
    usage: '[ID] [NODE]',
    summary: 'the same as cleanup --strict',
    words: [0, 4],
    run: (session) => cleanUp(session, 'cleanup', true),
  },
];
