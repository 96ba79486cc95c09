/** Finds the addresses that a configuration would put on two machines at once. */
import { parseAddress } from '../../model/address.js';
import { parseBoolean } from '../../util/boolean.js';
import { EvaluationTime } from '../placement/dates.js';
import {
  isUnique,
  metaOf,
  parametersOf,
  resourcePaths,
  type ResourcePath,
} from '../placement/definitions.js';
import { nodeAttributes } from '../placement/nodes.js';
import { MOST_INSTANCES } from '../placement/resources.js';
import { parseCount, valueOf } from '../placement/values.js';
import { ADDRESS_AGENT_TYPES } from '../public/floating-address.js';
import type { Agent, Attributes, ClusterConfig, RuleExpression } from '../public/resources.js';
import { offsetAddress } from './locate.js';

export interface SharedAddress {
  readonly address: string;
  /** The primitives that have it. */
  readonly resources: readonly string[];
  /** Set if it is the instances of this clone that share it. */
  readonly clone?: string;
}

/** An address on an interface where it answers its neighbours. */
interface Claim {
  readonly address: string;
  readonly link: string | undefined;
}

export function sharedAddresses(config: ClusterConfig, now: number): SharedAddress[] {
  const evaluationTime = new EvaluationTime(now);
  const nodes = config.nodes.map(({ name }) => nodeAttributes(config, { name, attributes: {} }));
  const shared: SharedAddress[] = [];
  const holders = new Map<string, Map<string, Claim>>();
  for (const path of resourcePaths(config.resources)) {
    const [top, primitive] = [path[0], path.at(-1)];
    if (!top || primitive?.kind !== 'primitive' || !addsAddress(primitive.agent)) continue;
    const { id, agent } = primitive;
    const onNodes = possibleParameters(path, nodes, evaluationTime);
    const onSeveralNodes = new Set<string>();
    for (const meta of top.kind === 'clone' ? possibleMeta(config, path, evaluationTime) : [undefined]) {
      // More nodes may join, so a clone without clone-max counts as several instances even on one node.
      const most = meta
        ? Math.min(parseCount(meta['clone-max']) ?? Math.max(nodes.length, 2), MOST_INSTANCES)
        : 1;
      const seen = new Set<string>();
      for (const { parameters, onEveryNode } of onNodes) {
        const claim = claimOf(agent, parameters);
        if (!claim || most === 0) continue;
        const numbered =
          meta !== undefined && isUnique(meta) && parseBoolean(parameters.unique_clone_address);
        for (let instance = 0; instance < (numbered ? most : 1); instance++) {
          const address = instance === 0 ? claim.address : offsetAddress(claim.address, instance);
          holders.set(address, (holders.get(address) ?? new Map<string, Claim>()).set(id, claim));
        }
        if (most > 1 && !numbered && (onEveryNode || seen.has(claim.address)))
          onSeveralNodes.add(claim.address);
        seen.add(claim.address);
      }
    }
    for (const address of onSeveralNodes) shared.push({ address, resources: [id], clone: top.id });
  }
  for (const [address, claims] of holders) {
    if (claims.size > 1 && !areOnSeparateLinks(address, [...claims.values()]))
      shared.push({ address, resources: [...claims.keys()] });
  }
  return shared;
}

/** A copy of the stock agent under another provider adds addresses too, and so do Heartbeat's scripts. */
function addsAddress(agent: Agent): boolean {
  return (agent.class === 'ocf' || agent.class === 'heartbeat') && ADDRESS_AGENT_TYPES.includes(agent.type);
}

/** Undefined for an address on the loopback interface, and for one that could not start. */
function claimOf(agent: Agent, parameters: Attributes): Claim | undefined {
  const [written = '', ...rest] =
    agent.class === 'heartbeat'
      ? (parameters['1'] ?? '').split('/')
      : [
          Object.entries(parameters).findLast(([name, value]) => /^(ip|ipv6addr)$/.test(name) && value)?.[1],
          parameters.nic,
        ];
  const link = rest.find((part) => /^[a-z]/i.test(part ?? ''))?.split(':')[0];
  const address = parseAddress(written);
  return address === undefined || link === 'lo' ? undefined : { address, link };
}

/** A link-local IPv6 address, such as a gateway's fe80::1, is another address on each link. */
function areOnSeparateLinks(address: string, claims: readonly Claim[]): boolean {
  const links = new Set(claims.map(({ link }) => link));
  return /^fe[89ab][\da-f]:/.test(address) && links.size === claims.length && !links.has(undefined);
}

/** Rules may give each node its own parameters. A set whose rule could come to hold later counts on every node. */
function possibleParameters(
  path: ResourcePath,
  nodes: readonly Attributes[],
  evaluationTime: EvaluationTime,
): { parameters: Attributes; onEveryNode: boolean }[] {
  const sets = path.flatMap(({ parameters }) => parameters.conditional ?? []);
  const plain = path.reduce<Attributes>(
    (inherited, { parameters }) => ({ ...inherited, ...parameters.values }),
    {},
  );
  if (sets.length === 0) return [{ parameters: plain, onEveryNode: true }];
  const changing = sets.filter(({ rule }) => mayChange(rule, nodes));
  const anywhere =
    changing.length > 0 ? [plain, ...changing.map(({ values }) => ({ ...plain, ...values }))] : [];
  return [
    ...nodes.map((node) => ({ parameters: parametersOf(path, node, evaluationTime), onEveryNode: false })),
    ...anywhere.map((parameters) => ({ parameters, onEveryNode: true })),
  ];
}

/** Whether it depends on the time, or on an attribute that the configuration gives to no node. */
function mayChange(term: RuleExpression, nodes: readonly Attributes[]): boolean {
  if (term.kind === 'rule') return term.terms.some((inner) => mayChange(inner, nodes));
  return term.kind !== 'attribute' || nodes.every((node) => valueOf(node, term.attribute) === undefined);
}

/** The meta attributes of the clone at the top, now and under each of its rules. */
function possibleMeta(
  config: ClusterConfig,
  path: ResourcePath,
  evaluationTime: EvaluationTime,
): Attributes[] {
  const meta = metaOf(config, path.slice(0, 1), evaluationTime);
  const { values = {}, conditional = [] } = path[0]?.meta ?? {};
  if (conditional.length === 0) return [meta];
  return [meta, ...[{ values }, ...conditional].map((set) => ({ ...meta, ...set.values }))];
}
