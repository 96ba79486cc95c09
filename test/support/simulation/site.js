// A simulated cluster with two groups, and the rules that it must keep.
import { NOTHING_STORED } from '#src/cluster/manager/revision.js';
import { translateHaresources } from '#src/config/heartbeat/translate.js';
import { EMPTY_CLUSTER, NO_ATTRIBUTES, primitivesOf } from '#src/cluster/public/resources.js';
import { Machine, SLOWEST_AGENT_MS } from './machine.js';
import { World } from './world.js';

export function primitive(
  id,
  { agent = { class: 'ocf', provider: 'test', type: 'Dummy' }, parameters = {}, meta = {} } = {},
) {
  const operations =
    agent.class === 'stonith' ? [] : [{ id: `${id}-monitor`, name: 'monitor', interval: '2s', options: {} }];
  return {
    kind: 'primitive',
    id,
    agent,
    parameters: { values: parameters },
    meta: { values: meta },
    operations,
  };
}

export const FENCE_AGENT = { class: 'stonith', type: 'fence_test' };

function groupsConfig(guard, stickiness) {
  const group = (id) => ({
    kind: 'group',
    id,
    parameters: NO_ATTRIBUTES,
    meta: NO_ATTRIBUTES,
    members: [primitive(`${id}1`), primitive(`${id}2`)],
  });
  const properties = { fencing: {}, watchdog: { 'stonith-watchdog-timeout': '1s' } }[guard] ?? {
    'stonith-enabled': 'false',
  };
  return {
    ...EMPTY_CLUSTER,
    resources: [
      group('x'),
      group('y'),
      ...(guard === 'fencing' ? [primitive('device', { agent: FENCE_AGENT })] : []),
    ],
    locations: [
      { id: 'x-a', resource: 'x', node: 'a', score: 50 },
      { id: 'y-b', resource: 'y', node: 'b', score: 50 },
    ],
    properties: { values: properties },
    resourceDefaults: { values: { 'failure-timeout': '2s', 'resource-stickiness': String(stickiness) } },
    operationDefaults: { values: { timeout: `${SLOWEST_AGENT_MS + 10}ms` } },
  };
}

function haresourcesConfig(haCf) {
  const line = (preferredNode, name) => ({
    line: 1,
    preferredNode,
    resources: [1, 2].map((n) => ({ script: name + n, args: [] })),
  });
  return translateHaresources({ config: { ...haCf, pings: [] }, groups: [line('a', 'x'), line('b', 'y')] });
}

export class Site {
  /** What went wrong, in words. */
  violations = [];
  setAside = [];
  alerts = [];
  fenced = [];
  /** The machines that have been taken out of the cluster for good. */
  discarded = [];
  /** Activations that no rule could have prevented, as `node resource`. */
  excused = new Set();
  /** The changes that operators have been told are made. Each is a property of that name. */
  acknowledged = [];
  /** For each change or restart that has had no answer yet, the manager that was asked. */
  unanswered = new Map();
  /** When each resource last began to start. */
  startedAt = new Map();
  /** Told of each resource that stops, during a planned act. */
  onStop;

  /**
   * `guard` is what keeps a resource from two nodes: `nothing` (a pair with haresources), `quorum`, `tie-breaker`,
   * `fencing` or `watchdog`. `edit` changes the first configuration.
   */
  constructor(seed, { size, guard, failsBack = false, settings = {}, edit = (config) => config }) {
    const world = (this.world = new World(seed));
    const nodes = [...'abcde'].slice(0, size);
    this.guard = guard;
    this.watchdog = guard === 'watchdog';
    this.haCf = { nodes, autoFailback: failsBack ? 'on' : 'off', stonith: [] };
    this.settings = {
      fenceDelayMs: 1000,
      tieBreaker: guard === 'tie-breaker' ? 'key' : undefined,
      ...settings,
    };
    this.haresources = guard === 'nothing' ? haresourcesConfig(this.haCf) : undefined;
    const config = this.haresources ?? edit(groupsConfig(guard, failsBack ? 0 : 100));
    this.groups = config.resources.filter(({ kind }) => kind === 'group');
    this.stored = {
      ...NOTHING_STORED,
      revision: { version: { term: 0, serial: 1, author: 'a' }, changeCounts: { a: 1 }, config },
    };
    this.machines = world.machines = nodes.map((name) => new Machine(world, name, this));
  }

  /** A busy daemon gets several events before its next tick. */
  tickDelayMs = () => 0;

  bootMs = () => this.world.between(500, 3000);

  activated(machine, resource) {
    this.startedAt.set(resource, this.world.now);
    this.excused.delete(`${machine.name} ${resource}`);
    const owners = this.ownersOf(resource).filter((name) => !this.excused.has(`${name} ${resource}`));
    if (owners.length > 1 && this.guard !== 'nothing')
      this.violate(`${resource} is active on ${owners.join(' and ')}`);
  }

  fence(by, target) {
    this.fenced.push(`${by.name} fenced ${target}`);
    this.machines.find(({ name }) => name === target).reset(this.bootMs(), `fenced by ${by.name}`);
  }

  violate(what) {
    this.world.tell('VIOLATION', what);
    this.violations.push(what);
  }

  ownersOf(resource) {
    return this.machines.filter(({ active }) => active.has(resource)).map(({ name }) => name);
  }

  /** For each group, the nodes that run any of it, such as `{ x: 'a', y: 'ab' }`; `?` follows if one runs only part. */
  layout() {
    const describe = (group) => {
      const places = primitivesOf([group]).map(({ id }) => this.ownersOf(id).join(''));
      return new Set(places).size === 1 ? places[0] : `${places.join('/')}?`;
    };
    return Object.fromEntries(this.groups.map((group) => [group.members[0].id[0], describe(group)]));
  }

  /** Every group has exactly one owner. */
  isServing() {
    return Object.values(this.layout()).every((owners) => owners.length === 1);
  }

  /** Every group has exactly one owner, and every node sees all the others and one configuration. */
  isWhole() {
    if (!this.isServing()) return false;
    const views = this.machines.map((machine) => machine.snapshot());
    const isCalm = ({ presence, resources, shuttingDown }) =>
      presence === 'online' && !shuttingDown && !resources.some(({ pending }) => pending);
    return views.every(
      (view) =>
        view?.state.quorate && view.baseVersion === views[0].baseVersion && view.state.nodes.every(isCalm),
    );
  }

  /** Starts all machines and waits until the cluster is whole. */
  boot() {
    for (const machine of this.machines) machine.start();
    if (!this.world.runUntil(() => this.isWhole(), 10_000)) throw new Error(this.world.story.join('\n'));
    this.world.run(500);
    return this;
  }

  /** Sends a request through a machine, and runs until it is answered. */
  ask(machine, request) {
    let answer;
    machine.manager.request(request, (given) => (answer = given));
    this.world.runUntil(() => answer, 60_000);
    return answer;
  }

  /** `edit` gives the parts of the configuration that change. Like a command, it edits anew if another change came first. */
  change(machine, edit, tries = 3) {
    const { config, baseVersion } = machine.snapshot();
    const answer = this.ask(machine, { kind: 'change', baseVersion, config: { ...config, ...edit(config) } });
    return answer?.done === false && tries > 1 ? this.change(machine, edit, tries - 1) : answer;
  }
}
