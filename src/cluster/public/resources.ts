/**
 * The configuration of a cluster: plain data that survives JSON. Names and values of attributes are
 * Pacemaker's (`resource-stickiness`, `no-quorum-policy`), kept as text and read where they are used.
 */

/** Scores saturate here. Anything plus -INFINITY is -INFINITY. */
export const INFINITY = 1_000_000;

export type Attributes = Readonly<Record<string, string>>;

export type ResourceRole = 'Stopped' | 'Started' | 'Unpromoted' | 'Promoted';
export type ResourceTask = 'start' | 'stop' | 'promote' | 'demote';

export interface ClusterConfig {
  /** A node that is in the state but not here counts too. */
  readonly nodes: readonly NodeConfig[];
  readonly resources: readonly Resource[];
  readonly locations: readonly LocationConstraint[];
  readonly colocations: readonly ColocationConstraint[];
  readonly orders: readonly OrderConstraint[];
  readonly properties: AttributeSets;
  readonly resourceDefaults: AttributeSets;
  readonly operationDefaults: AttributeSets;
  readonly fencingLevels: readonly FencingLevel[];
  readonly alerts: readonly Alert[];
}

/**
 * Attribute values, and sets of values that replace them while a rule holds. The first set whose rule holds
 * wins.
 */
export interface AttributeSets {
  readonly values: Attributes;
  readonly conditional?: readonly ConditionalValues[];
}

export interface ConditionalValues {
  readonly id: string;
  readonly rule: Rule;
  readonly values: Attributes;
}

export const NO_ATTRIBUTES: AttributeSets = { values: {} };

export const EMPTY_CLUSTER: ClusterConfig = {
  nodes: [],
  resources: [],
  locations: [],
  colocations: [],
  orders: [],
  properties: NO_ATTRIBUTES,
  resourceDefaults: NO_ATTRIBUTES,
  operationDefaults: NO_ATTRIBUTES,
  fencingLevels: [],
  alerts: [],
};

export interface NodeConfig {
  readonly name: string;
  /** The id that an imported CIB gave it. */
  readonly id?: string;
  /** Permanent attributes, `standby` and `maintenance` among them. */
  readonly attributes: Attributes;
  /** It votes and never runs a resource. */
  readonly quorumOnly?: boolean;
}

/** `ocf:heartbeat:IPaddr2`, `lsb:apache2`, `systemd:nginx`, `stonith:fence_ipmilan`, `heartbeat:Filesystem`. */
export interface Agent {
  /** The class `heartbeat` is a haresources script; its arguments are the parameters `1`, `2` and so on. */
  readonly class: string;
  readonly provider?: string;
  readonly type: string;
}

export type Resource = Primitive | Group | Clone;

interface ResourceBase {
  readonly id: string;
  readonly description?: string;
  /** A member inherits both from its group or clone. */
  readonly parameters: AttributeSets;
  readonly meta: AttributeSets;
}

export interface Primitive extends ResourceBase {
  readonly kind: 'primitive';
  readonly agent: Agent;
  readonly operations: readonly Operation[];
}

export interface Group extends ResourceBase {
  readonly kind: 'group';
  readonly members: readonly Primitive[];
}

/** It is promotable if its meta attribute `promotable` is true. */
export interface Clone extends ResourceBase {
  readonly kind: 'clone';
  readonly child: Primitive | Group;
}

export interface Operation {
  readonly id: string;
  readonly name: string;
  /** As written, such as `10s`. `0s` is an operation that does not recur. */
  readonly interval: string;
  /** `timeout`, `on-fail`, `role`, `enabled`, `start-delay` and so on. */
  readonly options: Attributes;
  /** Passed to the agent for this operation alone, such as `OCF_CHECK_LEVEL`. */
  readonly parameters?: Attributes;
}

export interface Rule {
  readonly kind: 'rule';
  readonly join: 'and' | 'or';
  readonly terms: readonly RuleExpression[];
}

export type RuleExpression =
  Rule | AttributeExpression | DateExpression | AgentExpression | OperationExpression;

export interface AttributeExpression {
  readonly kind: 'attribute';
  readonly attribute: string;
  readonly operation: 'defined' | 'not_defined' | 'lt' | 'gt' | 'lte' | 'gte' | 'eq' | 'ne';
  readonly value?: string;
  readonly type?: 'string' | 'integer' | 'number' | 'version';
  /** `value` then names a parameter or a meta attribute of the resource. */
  readonly valueSource?: 'param' | 'meta';
}

export interface DateExpression {
  readonly kind: 'date';
  readonly operation: 'gt' | 'lt' | 'in_range' | 'date_spec';
  /** ISO 8601. */
  readonly start?: string;
  readonly end?: string;
  /** `years`, `months`, `weeks`, `days`, `hours`, `minutes` and `seconds` after `start`. */
  readonly duration?: Attributes;
  /** A number or a range for `hours`, `weekdays`, `monthdays` and so on. */
  readonly spec?: Attributes;
}

/** Only in defaults. */
export interface AgentExpression extends Partial<Agent> {
  readonly kind: 'agent';
}

/** Only in operation defaults. */
export interface OperationExpression {
  readonly kind: 'operation';
  readonly name: string;
  readonly interval?: string;
}

export interface ResourceSet {
  readonly resources: readonly string[];
  /** `sequential`, `require-all`, `action`, `role`, `ordering`, `score` and `kind`. */
  readonly options: Attributes;
}

/** Has one of `resource`, `pattern` and `sets`, and either `node` with `score` or `rules`. */
export interface LocationConstraint {
  readonly id: string;
  readonly resource?: string;
  /** A regular expression over the ids of top-level resources; a leading `!` inverts it. */
  readonly pattern?: string;
  readonly sets?: readonly ResourceSet[];
  readonly node?: string;
  readonly score?: number;
  readonly rules?: readonly LocationRule[];
  readonly role?: ResourceRole;
  readonly discovery?: 'always' | 'never' | 'exclusive';
}

export interface LocationRule {
  readonly id: string;
  readonly rule: Rule;
  /** One of the two. */
  readonly score?: number;
  readonly scoreAttribute?: string;
  readonly role?: ResourceRole;
}

/** `resource` goes where `with` is. Has either those two or `sets`. */
export interface ColocationConstraint {
  readonly id: string;
  readonly score: number;
  readonly resource?: string;
  readonly with?: string;
  readonly role?: ResourceRole;
  readonly withRole?: ResourceRole;
  readonly sets?: readonly ResourceSet[];
  /** Nodes with equal values count as the same place. The default is the node's name. */
  readonly nodeAttribute?: string;
  readonly influence?: boolean;
}

/** Has either `first` and `then`, or `sets`. */
export interface OrderConstraint {
  readonly id: string;
  readonly first?: string;
  readonly then?: string;
  /** The default is start, and that of `thenAction` is `firstAction`. */
  readonly firstAction?: ResourceTask;
  readonly thenAction?: ResourceTask;
  readonly sets?: readonly ResourceSet[];
  /** The default is Mandatory. */
  readonly kind?: 'Mandatory' | 'Optional' | 'Serialize';
  /** The default is true: the opposite actions happen in the opposite order. */
  readonly symmetrical?: boolean;
  readonly requireAll?: boolean;
}

export interface FencingLevel {
  readonly id: string;
  readonly index: number;
  readonly target:
    | { readonly node: string }
    | { readonly pattern: string }
    | { readonly attribute: string; readonly value: string };
  readonly devices: readonly string[];
}

export interface Alert {
  readonly id: string;
  readonly path: string;
  readonly description?: string;
  /** Passed to the agent as environment variables. */
  readonly options: Attributes;
  /** `timeout` and `timestamp-format`. */
  readonly meta: Attributes;
  /** The kinds of event that it gets. The default is node, fencing and resource. */
  readonly kinds?: readonly ('node' | 'fencing' | 'resource' | 'attribute')[];
  /** With the kind `attribute`, only these. */
  readonly attributeNames?: readonly string[];
  readonly recipients: readonly AlertRecipient[];
}

export interface AlertRecipient {
  readonly id: string;
  readonly value: string;
  readonly description?: string;
  readonly options: Attributes;
  readonly meta: Attributes;
}

export function childrenOf(resource: Resource): readonly (Primitive | Group)[] {
  if (resource.kind === 'primitive') return [];
  return resource.kind === 'group' ? resource.members : [resource.child];
}

/** The resources and all that is inside them, parents first. */
export function allResources(resources: readonly Resource[]): Resource[] {
  return resources.flatMap((resource) => [resource, ...allResources(childrenOf(resource))]);
}

export function primitivesOf(resources: readonly Resource[]): Primitive[] {
  return allResources(resources).filter((resource) => resource.kind === 'primitive');
}

export function agentName({ class: standard, provider, type }: Agent): string {
  return provider === undefined ? `${standard}:${type}` : `${standard}:${provider}:${type}`;
}

/** Whether the value of a parameter must stay out of logs and listings. */
export function isSecretParameter(name: string): boolean {
  return (
    /passw|passphrase|secret|token|community|api_?key|access_key|credential/i.test(name) &&
    !/_script$/.test(name)
  );
}
