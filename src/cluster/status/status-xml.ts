/** The parts of crm_mon's XML that monitoring plug-ins read. */
import { printable } from '../../util/text.js';
import { element, type XmlElement } from '../cib/xml.js';
import { isPromotable, isUnique } from '../placement/definitions.js';
import { describeCode } from '../placement/failures.js';
import { clusterProperties } from '../placement/properties.js';
import type { ClusterSnapshot } from '../public/resource-manager.js';
import type { Resource } from '../public/resources.js';
import { buildReport, type InstanceReport, type ClusterReport, type ResourceReport } from './report.js';

export function statusXml(snapshot: ClusterSnapshot): XmlElement {
  const report = buildReport(snapshot);
  const { coordinator, quorate, nodes, resources, failures } = report;
  const properties = clusterProperties(snapshot.config, snapshot.now);
  const count = (test: (resource: ResourceReport) => boolean): number => resources.filter(test).length;
  const summary = element('summary', {}, [
    element('stack', { type: 'ballast' }),
    element('current_dc', {
      present: coordinator !== undefined,
      name: coordinator,
      id: coordinator,
      with_quorum: quorate,
    }),
    element('nodes_configured', { number: nodes.length }),
    element('resources_configured', {
      number: resources.length,
      disabled: count((one) => one.disabled),
      blocked: count((one) => one.blocked),
    }),
    element('cluster_options', {
      'stonith-enabled': properties.stonithEnabled,
      'symmetric-cluster': properties.symmetricCluster,
      'no-quorum-policy': properties.noQuorumPolicy,
      'maintenance-mode': properties.maintenanceMode,
      'stop-all-resources': properties.stopAllResources,
    }),
  ]);
  const nodeElements = nodes.map(({ name, presence, standby, maintenance }) =>
    element('node', {
      name,
      id: name,
      online: presence === 'online',
      standby,
      maintenance,
      pending: presence === 'pending',
      unclean: presence === 'lost',
      is_dc: name === coordinator,
      type: 'member',
      resources_running: count(({ places }) => places.some(({ node }) => node === name)),
    }),
  );
  const attributes = nodes.map(({ name, attributes: values }) =>
    element(
      'node',
      { name },
      Object.entries(values).map(([key, value]) => element('attribute', { name: key, value })),
    ),
  );
  const failureElements = failures.map(({ resource, node, operation, intervalMs, code, text }) =>
    element('failure', {
      op_key: `${resource}_${operation}_${intervalMs}`,
      node,
      task: operation,
      interval: intervalMs,
      exitcode: code,
      exitstatus: describeCode(code),
      exitreason: printable(text),
    }),
  );
  return element('crm_mon', { version: '2.1.5' }, [
    summary,
    element('nodes', {}, nodeElements),
    element(
      'resources',
      {},
      snapshot.config.resources.flatMap((resource) => resourceElements(report, resource)),
    ),
    element('node_attributes', {}, attributes),
    element('failures', {}, failureElements),
  ]);
}

function resourceElements(report: ClusterReport, resource: Resource, cloned = false): XmlElement[] {
  const { id } = resource;
  if (resource.kind === 'clone') {
    const attributes = {
      id,
      multi_state: isPromotable(resource.meta.values),
      unique: isUnique(resource.meta.values),
    };
    return [element('clone', attributes, resourceElements(report, resource.child, true))];
  }
  if (resource.kind === 'group') {
    const members = resource.members.flatMap((member) => resourceElements(report, member, cloned));
    return [element('group', { id, number_resources: resource.members.length }, members)];
  }
  return report.resources
    .filter((one) => one.id === id)
    .flatMap((one) =>
      cloned && one.places.length > 0
        ? one.places.map((place) => instanceElement(one, [place]))
        : instanceElement(one, one.places),
    );
}

function instanceElement(
  { id, agent, orphaned, blocked, managed }: ResourceReport,
  places: readonly InstanceReport[],
): XmlElement {
  const attributes = {
    id,
    resource_agent: agent,
    role: places[0]?.role ?? 'Stopped',
    active: places.length > 0,
    orphaned,
    blocked,
    managed,
    failed: places.some(({ failed }) => failed),
    nodes_running_on: places.length,
  };
  return element(
    'resource',
    attributes,
    places.map(({ node }) => element('node', { name: node, id: node })),
  );
}
