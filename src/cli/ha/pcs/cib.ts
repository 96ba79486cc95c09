/** `cluster cib`, `cluster cib-push` and `cluster verify`. */
import { SECTIONS, type Cib } from '../../../cluster/cib/import.js';
import { loadCib } from '../../../cluster/cib/load.js';
import { below, element, formatXml } from '../../../cluster/cib/xml.js';
import { CommandRefused, notFound } from '../../../cluster/configuration/errors.js';
import { mergeChanges } from '../../../cluster/configuration/merge.js';
import { withCurrentNodes } from '../../../cluster/configuration/nodes.js';
import { place } from '../../../cluster/placement/place.js';
import { unsafeSettings } from '../../../cluster/placement/unsafe.js';
import { reviewConfig } from '../../../cluster/placement/validate.js';
import type { ClusterConfig } from '../../../cluster/public/resources.js';
import { writeAtomically } from '../../../linux/files.js';
import { isPair, readPairs, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';
import { waitIfAsked } from './wait.js';

function readScope(
  session: PcsSession,
  scope: string | undefined,
  more: readonly string[] = [],
): string | undefined {
  const known = ['configuration', ...SECTIONS.keys(), ...more];
  if (scope !== undefined && !known.includes(scope)) throw notFound('scope', scope, known);
  return session.has('--config') ? 'configuration' : scope;
}

async function fetch(session: PcsSession): Promise<void> {
  const scope = readScope(session, readPairs(session.words.filter(isPair), ['scope']).scope, ['status']);
  const [file] = session.words.filter((word) => !isPair(word));
  const root = await session.xml();
  const part =
    scope === undefined
      ? root
      : ([...below(root, scope), ...below(root, 'configuration', scope)][0] ?? element(scope));
  if (file === undefined) session.write(formatXml(part));
  else await writeAtomically(file, formatXml(part));
}

async function push(session: PcsSession): Promise<void> {
  const { scope: named, 'diff-against': original } = readPairs(session.words.slice(1), [
    'scope',
    'diff-against',
  ]);
  const scope = readScope(session, named);
  if (scope !== undefined && original !== undefined)
    throw new WrongUsage('give either a scope or diff-against');
  const cib = session.accept(await loadCib(session.word(0), session.force));
  const base = original === undefined ? undefined : session.accept(await loadCib(original, true), false);
  const section = SECTIONS.has(cib.root.name) ? cib.root.name : scope;
  if (section !== (scope ?? section)) throw new CommandRefused(`the file holds only <${section}>`);
  await session.change((config, { version }) => {
    if (!base && section === undefined) refuseOlder(session, cib, version);
    const parts = SECTIONS.get(section ?? '');
    const replaced = parts
      ? { ...config, ...Object.fromEntries(parts.map((part) => [part, cib.config[part]])) }
      : cib.config;
    return withSessionNodes(session, config, base ? mergeChanges(base.config, cib.config, config) : replaced);
  });
  session.print(['CIB updated']);
  await waitIfAsked(session);
}

function refuseOlder(session: PcsSession, { root, epoch }: Cib, version: number): void {
  if (root.name !== 'cib' || epoch >= version || session.force) return;
  throw new CommandRefused(
    `the file (epoch ${epoch}) is older than the configuration (${version}); use diff-against=ORIGINAL, or --config to replace it anyway`,
  );
}

async function verify(session: PcsSession): Promise<void> {
  const file = session.words[0] ?? session.file;
  const { config, state } =
    file === undefined ? await session.snapshot() : session.accept(await loadCib(file, false));
  const findings = file === undefined ? reviewConfig(config) : [];
  for (const { severity, message } of findings) if (severity === 'warning') session.warn(message);
  const faults = [
    ...findings.filter(({ severity }) => severity !== 'warning').map(({ message }) => message),
    ...place(config, state, Date.now()).warnings.filter((warning) => warning.includes('no fence device')),
    ...unsafeSettings(config, Date.now()),
  ];
  if (faults.length > 0) throw new CommandRefused(faults.join('\n'));
}

export const CIB_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'cluster cib',
    usage: '[FILE] [scope=SECTION | --config]',
    summary: "write Pacemaker's XML, which includes passwords",
    words: [0, 2],
    run: fetch,
  },
  {
    name: 'cluster cib-push',
    usage: 'FILE [diff-against=ORIGINAL | scope=SECTION | --config] [--wait[=N]]',
    summary: 'replace the configuration, or apply a difference to it',
    words: [1, 3],
    run: push,
  },
  {
    name: 'cluster verify',
    usage: '[FILE]',
    summary: 'report every fault of the configuration',
    words: [0, 1],
    flags: ['--full', '-V'],
    run: verify,
  },
];

/** A file takes any nodes. A running cluster keeps its own. */
export function withSessionNodes(
  session: PcsSession,
  current: ClusterConfig,
  incoming: ClusterConfig,
): ClusterConfig {
  return session.file === undefined ? withCurrentNodes(session, current, incoming) : incoming;
}
