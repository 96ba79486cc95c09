/** Finds what is wrong with a configuration, whichever way it was written. */
import { didYouMean } from '../../util/diagnostic.js';
import { errorMessage, excerpt } from '../../util/text.js';
import {
  agentName,
  allResources,
  type Attributes,
  type AttributeSets,
  type ClusterConfig,
  type Primitive,
  type Resource,
  type ResourceSet,
  type RuleExpression,
} from '../public/resources.js';
import { CALENDAR_FIELDS, DURATION_FIELDS, parseDate, parseRange } from './dates.js';
import { intervalOf } from './definitions.js';
import { idsOf, isValidId } from './ids.js';
import {
  META_ATTRIBUTES,
  NODE_ATTRIBUTES,
  OPERATION_OPTIONS,
  PROPERTIES,
  SET_OPTIONS,
  type OptionTable,
} from './options.js';
import { compilePattern } from './patterns.js';
import { DEEPEST_RULE } from './rules.js';
import { parseCount, parseTime } from './values.js';

const CONFIG_LIMITS = {
  nodes: 64,
  resources: 2000,
  constraints: 10_000,
  inSets: 256,
  patternLength: 1000,
} as const;
const CLASSES = ['ocf', 'lsb', 'systemd', 'service', 'stonith', 'heartbeat'];

export interface ConfigFinding {
  /** What it is about. */
  readonly id: string;
  /**
   * - `fatal`: no decision can be made.
   * - `error`: a decision can be made without it, but a cluster does not take it.
   * - `unsupported`: a cluster can run it, without the feature that it asks for.
   */
  readonly severity: 'fatal' | 'error' | 'unsupported' | 'warning';
  readonly message: string;
}

export function reviewConfig(config: ClusterConfig): ConfigFinding[] {
  return new ConfigValidator(config).run();
}

/** Why a cluster must not take this configuration. Empty if it may. */
export function validateConfig(config: ClusterConfig): string[] {
  return reviewConfig(config).flatMap(({ severity, message }) =>
    severity === 'fatal' || severity === 'error' ? message : [],
  );
}

class ConfigValidator {
  private readonly findings: ConfigFinding[] = [];
  private readonly resources: ReadonlyMap<string, Resource>;

  constructor(private readonly config: ClusterConfig) {
    this.resources = new Map(allResources(config.resources).map((resource) => [resource.id, resource]));
  }

  run(): ConfigFinding[] {
    const { config } = this;
    this.checkSizes();
    if (this.findings.length > 0) return this.findings;
    this.checkIds();
    this.checkSettings('cib-bootstrap-options', config.properties, PROPERTIES, 'cluster property');
    this.checkSettings('rsc_defaults', config.resourceDefaults, META_ATTRIBUTES, 'resource defaults');
    this.checkSettings('op_defaults', config.operationDefaults, OPERATION_OPTIONS, 'operation defaults');
    for (const { name, attributes } of config.nodes) this.checkValues(name, attributes, NODE_ATTRIBUTES);
    for (const resource of this.resources.values()) this.checkResource(resource);
    this.checkLocations();
    for (const one of config.colocations) this.checkEnds(one.id, [one.resource, one.with], one.sets);
    for (const one of config.orders) this.checkEnds(one.id, [one.first, one.then], one.sets);
    this.checkLevels();
    for (const { id, path } of config.alerts)
      if (!path.startsWith('/')) this.add('error', id, 'its path must begin with /');
    return this.findings;
  }

  private add(severity: ConfigFinding['severity'], id: string, message: string, label = id): void {
    this.findings.push({ id, severity, message: `${excerpt(label)}: ${message}` });
  }

  private checkSizes(): void {
    const { nodes, resources, locations, colocations, orders } = this.config;
    const constraints = [...locations, ...colocations, ...orders];
    const sizes = {
      nodes: nodes.length,
      resources: allResources(resources).length,
      constraints: constraints.length,
    };
    for (const what of ['nodes', 'resources', 'constraints'] as const) {
      if (sizes[what] > CONFIG_LIMITS[what])
        this.add('fatal', what, `there may be at most ${CONFIG_LIMITS[what]}`);
    }
    for (const { id, sets = [] } of constraints) {
      const members = sets.flatMap((set) => set.resources).length;
      if (members > CONFIG_LIMITS.inSets)
        this.add('fatal', id, `its sets may name at most ${CONFIG_LIMITS.inSets} resources`);
    }
    // JSON escapes exactly the control characters and halves of characters that XML cannot hold.
    if (/(?<!\\)(\\\\)*\\(u[0-9a-f]{4}|[bf])|[\ufffe\uffff]/.test(JSON.stringify(this.config))) {
      this.add('fatal', 'configuration', 'a name or a value holds a control character');
    }
  }

  private checkIds(): void {
    const seen = new Set<string>();
    for (const id of idsOf(this.config)) {
      const severity = this.resources.has(id) ? 'fatal' : 'error';
      if (seen.has(id)) this.add(severity, id, 'this id is used twice');
      if (!isValidId(id))
        this.add('error', id, 'an id begins with a letter and has only letters, digits, ".", "-" and "_"');
      seen.add(id);
    }
    const names = this.config.nodes.map(({ name }) => name);
    for (const name of names.filter((one, at) => names.indexOf(one) !== at))
      this.add('error', name, 'this node is listed twice');
  }

  private checkValues(id: string, values: Attributes, options: OptionTable, label = id): void {
    for (const [name, value] of Object.entries(values)) {
      const option = options.get(name);
      const feature = option?.unsupportedFeature?.(value);
      const setting = `${excerpt(name)}=${excerpt(value)}`;
      if (!option) {
        // Users may keep values of their own among these, so warn only of a likely misspelling.
        const hint = options === NODE_ATTRIBUTES ? '' : didYouMean(name, [...options.keys()]);
        if (hint) this.add('warning', id, `"${excerpt(name)}" has no effect${hint}`, label);
      } else if (!option.accepts(value))
        this.add('error', id, `${setting} is not valid: it takes ${option.takes}`, label);
      else if (feature)
        this.add('unsupported', id, `${setting} asks for ${feature}, which is not supported`, label);
      else if (option.ignored) this.add('warning', id, `${name} has no effect: ${option.ignored}`, label);
    }
  }

  private checkSettings(
    id: string,
    { values, conditional = [] }: AttributeSets,
    options: OptionTable,
    label = id,
  ): void {
    this.checkValues(id, values, options, label);
    for (const set of conditional) {
      this.checkValues(set.id, set.values, options);
      this.checkTerm(set.id, set.rule);
    }
  }

  private checkResource(resource: Resource): void {
    const { id, meta, parameters } = resource;
    this.checkSettings(id, meta, META_ATTRIBUTES);
    this.checkSettings(id, parameters, new Map());
    for (const name of ['remote-node', 'container'].filter((one) => meta.values[one] !== undefined)) {
      this.add('fatal', id, `guest nodes and containers (${name}) are not supported`);
    }
    if (resource.kind === 'group' && resource.members.length === 0)
      this.add('error', id, 'a group needs a member');
    if (resource.kind === 'primitive') this.checkPrimitive(resource);
  }

  private checkPrimitive({ id, agent, operations }: Primitive): void {
    if (agentName(agent) === 'ocf:pacemaker:remote') this.add('fatal', id, 'remote nodes are not supported');
    if (!CLASSES.includes(agent.class))
      this.add('error', id, `agents of the class "${excerpt(agent.class)}" are not supported`);
    if (agent.class === 'ocf' && !agent.provider) this.add('error', id, 'an ocf agent needs a provider');
    const seen = new Set<string>();
    for (const operation of operations) {
      const { name, interval, options } = operation;
      this.checkValues(operation.id, options, OPERATION_OPTIONS);
      const key = `${name} ${intervalOf(operation)}`;
      if (parseTime(interval) === undefined)
        this.add('error', operation.id, `the interval "${excerpt(interval)}" is not a time`);
      else if (seen.has(key))
        this.add('error', operation.id, `${id} has another ${excerpt(name)} with the same interval`);
      else if (name !== 'monitor' && intervalOf(operation) > 0)
        this.add('warning', operation.id, 'only a monitor recurs');
      seen.add(key);
    }
  }

  private checkLocations(): void {
    for (const { id, resource, pattern, sets, node, score, rules = [] } of this.config.locations) {
      if (pattern === undefined) this.checkEnds(id, [resource], sets);
      else this.checkPattern(id, pattern.replace(/^!/, ''));
      if (rules.length === 0 && (node === undefined || score === undefined))
        this.add('error', id, 'it needs a node and a score, or a rule');
      for (const rule of rules) {
        if (rule.score === undefined && rule.scoreAttribute === undefined)
          this.add('error', rule.id, 'it needs a score or a score-attribute');
        this.checkTerm(rule.id, rule.rule);
      }
    }
  }

  private checkEnds(
    id: string,
    ends: readonly (string | undefined)[],
    sets: readonly ResourceSet[] | undefined,
  ): void {
    for (const { options, resources } of sets ?? []) {
      this.checkValues(id, options, SET_OPTIONS);
      if (resources.length === 0) this.add('error', id, 'one of its sets is empty');
    }
    for (const name of sets?.flatMap(({ resources }) => resources) ?? ends) {
      if (name === undefined) this.add('error', id, 'it does not say which resources it is about');
      else if (!this.resources.has(name)) this.add('error', id, `there is no resource "${excerpt(name)}"`);
    }
  }

  private checkPattern(id: string, pattern: string): void {
    try {
      if (pattern.length > CONFIG_LIMITS.patternLength)
        throw new Error(`it is longer than ${CONFIG_LIMITS.patternLength} characters`);
      compilePattern(pattern);
    } catch (error) {
      this.add('fatal', id, `its regular expression is not valid: ${excerpt(errorMessage(error))}`);
    }
  }

  private checkLevels(): void {
    for (const { id, index, target, devices } of this.config.fencingLevels) {
      if (index < 1 || index > 9) this.add('error', id, 'a fencing level is a number from 1 to 9');
      if ('pattern' in target) this.checkPattern(id, target.pattern);
      for (const name of devices) {
        const device = this.resources.get(name);
        const known =
          name === 'watchdog' || (device?.kind === 'primitive' && device.agent.class === 'stonith');
        if (!known) this.add('error', id, `there is no fence device "${excerpt(name)}"`);
      }
    }
  }

  private checkTerm(id: string, term: RuleExpression, depth = 1): void {
    const refuse = (message: string): void => this.add('error', id, message);
    if (term.kind === 'rule') {
      if (depth > DEEPEST_RULE)
        return this.add('fatal', id, `rules are nested more than ${DEEPEST_RULE} deep`);
      if (term.terms.length === 0) refuse('a rule needs an expression');
      for (const inner of term.terms) this.checkTerm(id, inner, depth + 1);
    } else if (term.kind === 'attribute') {
      if (!term.operation.endsWith('defined') && term.value === undefined)
        refuse(`"${term.operation}" needs a value`);
    } else if (term.kind === 'date') {
      const { operation, start, end, duration = {}, spec } = term;
      const required = { gt: start, lt: end, in_range: start ?? end, date_spec: spec }[operation];
      if (required === undefined) refuse(`the date test "${operation}" lacks its date`);
      for (const date of [start, end]) {
        if (date !== undefined && parseDate(date) === undefined)
          refuse(`"${excerpt(date)}" is not a date such as 2030-01-31 12:00`);
      }
      const checkFields = (
        fields: Attributes,
        known: readonly string[],
        parse: (text: string) => unknown,
      ): void => {
        for (const [name, value] of Object.entries(fields)) {
          if (!known.includes(name))
            refuse(`the date field "${excerpt(name)}" is not supported; there are ${known.join(', ')}`);
          else if (parse(value) === undefined) refuse(`${name}=${excerpt(value)} is not valid`);
        }
      };
      checkFields(duration, DURATION_FIELDS, parseCount);
      checkFields(spec ?? {}, Object.keys(CALENDAR_FIELDS), parseRange);
    }
  }
}
