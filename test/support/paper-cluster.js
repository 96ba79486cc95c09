// A `ResourceManager` on paper: it carries out placements one action at a time, and runs nothing.
import { agentCall } from '#src/cluster/placement/calls.js';
import { afterAction, withOutcome, withPresence } from '#src/cluster/placement/forecast.js';
import { place } from '#src/cluster/placement/place.js';
import { placementLines } from '#src/cluster/status/placement-text.js';
import { forgetFailures } from '#src/cluster/public/resource-state.js';
import { emptyCluster, mustPcs } from './pcs.js';

const MOST_ACTIONS = 300;

export class PaperCluster {
  version = 1;
  source = 'commands';
  now = Date.UTC(2030, 0, 15, 12);
  /** The exit codes of the actions that fail, by id. */
  failing = new Map();
  /** The calls that only a real cluster could carry out. */
  calls = [];

  constructor(names) {
    this.config = emptyCluster(names);
    const nodes = names.map((name) => ({ name, presence: 'online', attributes: {}, resources: [] }));
    this.state = { quorate: true, coordinator: names[0], nodes };
  }

  /** A settled cluster without fencing. `new ID ...` stands for the creation of a resource. */
  static async of(names, ...lines) {
    const cluster = new PaperCluster(names.split(' '));
    await cluster.type('property set stonith-enabled=false', ...lines);
    cluster.run();
    return cluster;
  }

  type(...lines) {
    const spelled = lines.map((line) => line.replace(/^new (\S+)/, 'resource create $1 ocf:paper:None'));
    return mustPcs(this, ...spelled.map((line) => `${line} --force`));
  }

  get placement() {
    return place(this.config, this.state, this.now);
  }

  /** Where everything will be, such as `a Started n1, b Started n2`. */
  get where() {
    return placementLines(this.placement).join(', ');
  }

  why(id) {
    return this.placement.resources.find(({ resource }) => resource === id).reason;
  }

  /** Decides again after every action, as the daemon does. Gives the ids of those that changed something. */
  run(choose = (ready) => ready[0], onAction = () => {}) {
    const done = [];
    for (let ready; (ready = this.placement.actions.filter(({ after }) => after.length === 0)).length > 0;) {
      const action = choose(ready);
      if (done.push(action) > MOST_ACTIONS)
        throw new Error(`it never settles: ${done.slice(-8).map(({ id }) => id)}`);
      onAction(action);
      const code = this.failing.get(action.id);
      if (code === undefined) this.state = afterAction(this.state, action, this.now);
      else this.state = withOutcome(this.state, action.node, action.call, { code, at: this.now });
    }
    return done.filter(({ kind }) => kind !== 'probe' && !kind.startsWith('forget')).map(({ id }) => id);
  }

  /** Reports the end of an operation. A monitor is the one that recurs every `intervalMs`. */
  report(id, node, operation, code, intervalMs = operation === 'monitor' ? 10_000 : 0) {
    const call = agentCall(this.config, { name: node, attributes: {} }, id, operation, this.now);
    this.state = withOutcome(this.state, node, { ...call, intervalMs }, { code, at: this.now });
    return this;
  }

  set(node, presence, quorate = this.state.quorate) {
    this.state = { ...withPresence(this.state, node, presence), quorate };
    return this;
  }

  editRecords(edit) {
    const nodes = this.state.nodes.map((node) => ({ ...node, resources: node.resources.map(edit) }));
    this.state = { ...this.state, nodes };
  }

  async snapshot() {
    const { now, source, version, config, state } = this;
    return { node: state.coordinator, now, source, version, config, state, notices: [] };
  }

  async replaceConfig(config, version) {
    if (version !== this.version) return false;
    Object.assign(this, { config, version: version + 1 });
    return true;
  }

  async cleanup(selection) {
    this.calls.push(['cleanup', selection]);
    this.editRecords(forgetFailures);
  }

  async restart({ resource }) {
    this.editRecords((record) =>
      record.id === resource && record.role !== 'Stopped' ? { ...record, restart: true } : record,
    );
  }

  refresh = async (selection) => void this.calls.push(['refresh', selection]);
  fence = async (...args) => void this.calls.push(['fence', ...args]);
  confirmFenced = async (node) => void this.calls.push(['confirm', node]);

  async settled() {
    this.calls.push(['settled', this.run()]);
    return true;
  }

  close() {}
}
