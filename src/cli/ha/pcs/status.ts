/** `status`, and the commands that show resources. */
import { formatXml } from '../../../cluster/cib/xml.js';
import { definitionLines, levelLines } from '../../../cluster/configuration/config-text.js';
import { isFenceDevice, nodeIn, resourceIn } from '../../../cluster/configuration/lookup.js';
import type { Resource } from '../../../cluster/public/resources.js';
import { buildReport, type NodeReport } from '../../../cluster/status/report.js';
import {
  nodeLines,
  statusLines,
  summaryLines,
  treeLines,
  type StatusView,
} from '../../../cluster/status/status-text.js';
import { statusXml } from '../../../cluster/status/status-xml.js';
import { indented, section } from '../../../util/text-layout.js';
import { isPair, readPairs, WrongUsage } from './arguments.js';
import { listGroups } from './groups-and-clones.js';
import type { PcsCommand, PcsSession } from './session.js';

async function readStatusView(
  session: PcsSession,
): Promise<{ view: StatusView; resources: readonly Resource[] }> {
  const snapshot = await session.snapshot();
  const view = {
    report: buildReport(snapshot),
    full: session.has('--full'),
    hideInactive: session.has('--hide-inactive'),
  };
  return { view, resources: snapshot.config.resources };
}

async function showAll(session: PcsSession): Promise<void> {
  const { view, resources } = await readStatusView(session);
  if (session.has('--json')) return session.write(`${JSON.stringify(view.report, undefined, 2)}\n`);
  session.print(statusLines(view, resources));
}

async function showResources(session: PcsSession, devices: boolean): Promise<void> {
  if (session.has('--groups')) return listGroups(session);
  const snapshot = await session.snapshot();
  const { config } = snapshot;
  const { node } = readPairs(session.words.filter(isPair), ['node']);
  const named = session.words.filter((word) => !isPair(word)).map((id) => resourceIn(config, id));
  const resources =
    named.length > 0 ? named : config.resources.filter((resource) => isFenceDevice(resource) === devices);
  const view = {
    report: buildReport(snapshot),
    full: session.has('--full'),
    hideInactive: session.has('--hide-inactive'),
    node: node && nodeIn(config, node),
  };
  const lines = indented(resources.flatMap((resource) => treeLines(resource, view)));
  const levels = devices && named.length === 0 ? levelLines(config) : [];
  session.print(
    resources.length > 0
      ? [...lines, ...levels]
      : [`NO ${devices ? 'stonith devices' : 'resources'} configured`],
  );
}

async function showDefinitions(session: PcsSession, devices: boolean): Promise<void> {
  const config = await session.config();
  const named = session.words.map((id) => resourceIn(config, id));
  const all = config.resources.filter((resource) => isFenceDevice(resource) === devices);
  session.print(
    named.length > 0
      ? named.flatMap(definitionLines)
      : [...all.flatMap(definitionLines), ...(devices ? levelLines(config) : [])],
  );
}

async function showNodes(session: PcsSession): Promise<void> {
  if (!['corosync', 'both', 'config'].includes(session.words[0] ?? 'both'))
    throw new WrongUsage('it takes no node');
  const { nodes } = (await readStatusView(session)).view.report;
  const kindOf = (node: NodeReport): string => {
    if (node.presence !== 'online') return 'Offline';
    return node.maintenance ? 'Maintenance' : node.standby ? 'Standby' : 'Online';
  };
  const row = (kind: string): string =>
    [` ${kind}:`, ...nodes.filter((node) => kindOf(node) === kind).map(({ name }) => name)].join(' ');
  session.print(['Pacemaker Nodes:', ...['Online', 'Standby', 'Maintenance', 'Offline'].map(row)]);
}

async function showCluster(session: PcsSession): Promise<void> {
  const { report } = (await readStatusView(session)).view;
  session.print([
    ...section('Cluster Summary', summaryLines(report)),
    ...section('Node List', nodeLines(report)),
  ]);
}

const RESOURCE_FILTER = {
  usage: '[ID]... [node=NODE] [--full] [--hide-inactive]',
  words: [0],
  flags: ['--groups'],
} as const;

export const STATUS_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'status |status',
    usage: '[--full] [--hide-inactive] [--json]',
    summary: 'show nodes and resources, and why a resource is stopped or blocked',
    run: showAll,
  },
  {
    name: 'status resources',
    ...RESOURCE_FILTER,
    summary: 'show only resources',
    run: (session) => showResources(session, false),
  },
  { name: 'status groups', summary: 'list the groups', run: listGroups },
  { name: 'status nodes', summary: 'show only the nodes', words: [0, 1], run: showNodes },
  { name: 'status cluster|quorum', summary: 'show quorum and the nodes', run: showCluster },
  { name: 'cluster|quorum status', summary: 'show quorum and the nodes', run: showCluster },
  {
    name: 'status xml',
    summary: 'the status in the XML of crm_mon',
    run: async (session) => session.write(formatXml(statusXml(await session.snapshot()))),
  },
  ...['resource', 'stonith'].flatMap((family): PcsCommand[] => {
    const devices = family === 'stonith';
    return [
      {
        name: `${family} status|`,
        ...RESOURCE_FILTER,
        summary: 'show where they run',
        run: (session) => showResources(session, devices),
      },
      {
        name: `${family} config`,
        usage: '[ID]...',
        summary: 'show their definitions',
        words: [0],
        run: (session) => showDefinitions(session, devices),
      },
      {
        name: `${family} show`,
        usage: '[ID... | --full | --groups | --hide-inactive]',
        summary: 'config with an id or --full, and otherwise status',
        words: [0],
        run: (session) =>
          (session.words.length > 0 || session.has('--full') ? showDefinitions : showResources)(
            session,
            devices,
          ),
      },
    ];
  }),
];
