/** `status`, laid out as pcs does, and with the reason wherever something is not running. */
import { formatXml } from '../../../cluster/cib/xml.js';
import { formatDate } from '../../../cluster/placement/dates.js';
import { isPromotable } from '../../../cluster/placement/definitions.js';
import { primitivesOf, type Resource } from '../../../model/resources.js';
import { plural } from '../../../model/text.js';
import { indented, paragraphs, section } from '../placement-text.js';
import { levelLines } from './fencing.js';
import { listGroups } from './layout.js';
import { buildReport, type NodeReport, type Report, type ResourceReport } from './report.js';
import { definitionLines } from './resource-text.js';
import { formatPairs } from './rule-text.js';
import type { Command, Session } from './session.js';
import { statusXml } from './status-xml.js';
import { isDevice, nodeIn, resourceIn } from './tree.js';
import { isPair, Misuse, readPairs } from './words.js';

interface View {
  readonly report: Report;
  readonly full: boolean;
  readonly hideInactive: boolean;
  readonly node?: string;
}

const PENDING: Readonly<Record<string, string>> = {
  start: 'Starting',
  stop: 'Stopping',
  promote: 'Promoting',
  demote: 'Demoting',
};

function bullets(lines: readonly string[]): string[] {
  return lines.map((line) => `* ${line}`);
}

function list(label: string, names: readonly string[]): string[] {
  return names.length > 0 ? [`${label}: [ ${names.join(' ')} ]`] : [];
}

function summaryLines({ coordinator, quorate, configVersion, nodes, resources }: Report): string[] {
  return bullets([
    `Current DC: ${coordinator ?? 'NONE'} - partition ${quorate ? 'with' : 'WITHOUT'} quorum`,
    `Configuration version: ${configVersion}`,
    `${plural(nodes.length, 'node')} configured`,
    `${plural(resources.filter(({ orphaned }) => !orphaned).length, 'resource')} configured`,
  ]);
}

function nodeLabel({ presence, standby, maintenance }: NodeReport): string {
  const mode = maintenance ? 'maintenance' : standby && 'standby';
  const absent = { lost: 'UNCLEAN (offline)', pending: 'pending', offline: 'OFFLINE', unseen: 'OFFLINE' };
  if (presence === 'online') return mode || 'Online';
  return mode && absent[presence] === 'OFFLINE' ? `OFFLINE (${mode})` : absent[presence];
}

function nodeLines({ nodes }: Report): string[] {
  const plain = ['Online', 'OFFLINE'];
  const named = (label: string): string[] =>
    nodes.filter((node) => nodeLabel(node) === label).map(({ name }) => name);
  const special = nodes
    .filter((node) => !plain.includes(nodeLabel(node)))
    .map((node) => `Node ${node.name}: ${nodeLabel(node)}`);
  return bullets([...special, ...plain.flatMap((label) => list(label, named(label)))]);
}

function primitiveLines(
  resource: ResourceReport,
  { report, full, hideInactive, node }: View,
  cloned = false,
): string[] {
  const { id, agent, disabled, managed, blocked, orphaned, reason } = resource;
  const places = resource.places.filter((one) => one.node === (node ?? one.node));
  if (places.length === 0 && (hideInactive || node !== undefined)) return [];
  const marks = [
    disabled && 'disabled',
    blocked ? 'blocked' : !managed && 'unmanaged',
    orphaned && 'ORPHANED',
  ].filter(Boolean);
  const states = places.map((one) => {
    const lost = report.nodes.some(({ name, presence }) => name === one.node && presence === 'lost');
    return `${PENDING[one.pending ?? ''] ?? (one.failed ? 'FAILED' : one.role)} ${one.node}${lost ? ' (UNCLEAN)' : ''}`;
  });
  const unpromoted = places.length > 0 && places.every(({ role }) => role === 'Unpromoted');
  const short = cloned && places.length < report.nodes.filter((one) => nodeLabel(one) === 'Online').length;
  const explained = full || places.length === 0 || blocked || !managed || short || unpromoted;
  return [
    `* ${id} (${agent}): ${states.join(', ') || 'Stopped'}${marks.length > 0 ? ` (${marks.join(', ')})` : ''}`,
    ...(explained ? [`    why: ${reason}`] : []),
  ];
}

function treeLines(resource: Resource, view: View, cloned = false): string[] {
  const under = (heading: string, lines: string[]): string[] => section(`* ${heading}`, lines);
  if (resource.kind === 'group')
    return under(
      `Resource Group: ${resource.id}`,
      resource.members.flatMap((one) => treeLines(one, view, cloned)),
    );
  if (resource.kind === 'primitive') {
    return view.report.resources
      .filter(({ id }) => id === resource.id)
      .flatMap((one) => primitiveLines(one, view, cloned));
  }
  const heading = `Clone Set: ${resource.id} [${resource.child.id}]${isPromotable(resource.meta.values) ? ' (promotable)' : ''}`;
  const [first] = primitivesOf([resource]);
  const places =
    view.report.resources
      .find(({ id }) => id === first?.id)
      ?.places.filter(({ failed, pending }) => !failed && !pending) ?? [];
  const byRole = ['Promoted', 'Unpromoted', 'Started'].flatMap((role) =>
    list(
      role,
      places.filter((one) => one.role === role && view.node === undefined).map(({ node }) => node),
    ),
  );
  return under(heading, [...bullets(byRole), ...treeLines(resource.child, view, true)]);
}

async function look(session: Session): Promise<{ view: View; resources: readonly Resource[] }> {
  const snapshot = await session.snapshot();
  const view = {
    report: buildReport(snapshot),
    full: session.has('--full'),
    hideInactive: session.has('--hide-inactive'),
  };
  return { view, resources: snapshot.config.resources };
}

async function showAll(session: Session): Promise<void> {
  const { view, resources } = await look(session);
  const { report, full } = view;
  if (session.has('--json')) return session.write(`${JSON.stringify(report, undefined, 2)}\n`);
  const orphans = report.resources
    .filter(({ orphaned }) => orphaned)
    .flatMap((one) => primitiveLines(one, view));
  const tree = [...resources.flatMap((resource) => treeLines(resource, view)), ...orphans];
  const attributes = report.nodes.filter((node) => full && Object.keys(node.attributes).length > 0);
  const failures = report.failures.map(
    ({ resource, text, at }) => `${resource}: ${text}${at > 0 ? ` at ${formatDate(at)}` : ''}`,
  );
  session.print(
    paragraphs(
      [
        ...(report.name === undefined ? [] : [`Cluster name: ${report.name}`]),
        ...section('Cluster Summary', summaryLines(report)),
      ],
      section('Notices', bullets(report.notices)),
      section('Node List', nodeLines(report)),
      section('Full List of Resources', tree.length > 0 ? tree : ['* No resources']),
      section(
        'Node Attributes',
        bullets(attributes.map((node) => `${node.name}: ${formatPairs(node.attributes)}`)),
      ),
      section('Failed Resource Actions', bullets(failures)),
      section('Pending Actions', bullets(report.actions)),
      section('Blocked', bullets(report.blocked)),
    ),
  );
}

async function showResources(session: Session, devices: boolean): Promise<void> {
  if (session.has('--groups')) return listGroups(session);
  const snapshot = await session.snapshot();
  const { config } = snapshot;
  const { node } = readPairs(session.words.filter(isPair), ['node']);
  const named = session.words.filter((word) => !isPair(word)).map((id) => resourceIn(config, id));
  const resources =
    named.length > 0 ? named : config.resources.filter((resource) => isDevice(resource) === devices);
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

async function showDefinitions(session: Session, devices: boolean): Promise<void> {
  const config = await session.config();
  const named = session.words.map((id) => resourceIn(config, id));
  const all = config.resources.filter((resource) => isDevice(resource) === devices);
  session.print(
    named.length > 0
      ? named.flatMap(definitionLines)
      : [...all.flatMap(definitionLines), ...(devices ? levelLines(config) : [])],
  );
}

async function showNodes(session: Session): Promise<void> {
  if (!['corosync', 'both', 'config'].includes(session.words[0] ?? 'both'))
    throw new Misuse('it takes no node');
  const { nodes } = (await look(session)).view.report;
  const kindOf = (node: NodeReport): string => {
    if (node.presence !== 'online') return 'Offline';
    return node.maintenance ? 'Maintenance' : node.standby ? 'Standby' : 'Online';
  };
  const row = (kind: string): string =>
    [` ${kind}:`, ...nodes.filter((node) => kindOf(node) === kind).map(({ name }) => name)].join(' ');
  session.print(['Pacemaker Nodes:', ...['Online', 'Standby', 'Maintenance', 'Offline'].map(row)]);
}

async function showCluster(session: Session): Promise<void> {
  const { report } = (await look(session)).view;
  session.print([
    ...section('Cluster Summary', summaryLines(report)),
    ...section('Node List', nodeLines(report)),
  ]);
}

const NARROWING = {
  usage: '[ID]... [node=NODE] [--full] [--hide-inactive]',
  words: [0],
  flags: ['--groups'],
} as const;

export const STATUS_COMMANDS: readonly Command[] = [
  {
    name: 'status |status',
    usage: '[--full] [--hide-inactive] [--json]',
    summary: 'show nodes and resources, and why a resource is stopped or blocked',
    run: showAll,
  },
  {
    name: 'status resources',
    ...NARROWING,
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
  ...['resource', 'stonith'].flatMap((family): Command[] => {
    const devices = family === 'stonith';
    return [
      {
        name: `${family} status|`,
        ...NARROWING,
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
