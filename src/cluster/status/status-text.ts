/** The status as text, laid out as pcs does, with the reason wherever something is not running. */
import { paragraphs, section } from '../../util/text-layout.js';
import { plural } from '../../util/text.js';
import { formatPairs } from '../configuration/rule-text.js';
import { formatDate } from '../placement/dates.js';
import { isPromotable } from '../placement/definitions.js';
import { primitivesOf, type Resource } from '../public/resources.js';
import type { ClusterReport, NodeReport, ResourceReport } from './report.js';

export interface StatusView {
  readonly report: ClusterReport;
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

export function summaryLines({
  coordinator,
  quorate,
  configVersion,
  nodes,
  resources,
}: ClusterReport): string[] {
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

export function nodeLines({ nodes }: ClusterReport): string[] {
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
  { report, full, hideInactive, node }: StatusView,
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

export function treeLines(resource: Resource, view: StatusView, cloned = false): string[] {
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

export function statusLines(view: StatusView, resources: readonly Resource[]): string[] {
  const { report, full } = view;
  const configured = new Set(primitivesOf(resources).map(({ id }) => id));
  const unconfigured = report.resources
    .filter(({ id }) => !configured.has(id))
    .flatMap((one) => primitiveLines(one, view));
  const tree = [...resources.flatMap((resource) => treeLines(resource, view)), ...unconfigured];
  const attributes = report.nodes.filter((node) => full && Object.keys(node.attributes).length > 0);
  const failures = report.failures.map(
    ({ resource, text, at }) => `${resource}: ${text}${at > 0 ? ` at ${formatDate(at)}` : ''}`,
  );

  return paragraphs(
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
  );
}
