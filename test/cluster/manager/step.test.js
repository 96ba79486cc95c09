// One manager, given its inputs by hand: for the rules that depend on the exact order of events.
import t from 'tap';
import { Manager } from '#src/cluster/manager/manager.js';
import { NOTHING_STORED } from '#src/cluster/manager/revision.js';
import { agentCall } from '#src/cluster/placement/calls.js';
import { EMPTY_CLUSTER } from '#src/cluster/public/resources.js';
import { TIMES } from '#support/simulation/machine.js';
import { primitive } from '#support/simulation/site.js';

const NODES = ['a', 'b', 'c'];
const CONFIG = {
  ...EMPTY_CLUSTER,
  resources: [primitive('web')],
  properties: { values: { 'stonith-enabled': 'false' } },
};
const GRACE_MS = 500;

/** Node b of three. Each method returns the effects of its input, and of the ticks that follow at once. */
class NodeB {
  time = { now: 0, wallTime: 0, isCurrent: true };
  #serial = 0;

  constructor() {
    const setup = { node: 'b', haCf: { ...TIMES, stonith: [] }, settings: {}, isBuiltIn: () => false };
    const stored = { ...NOTHING_STORED, revision: { ...NOTHING_STORED.revision, config: CONFIG } };
    this.manager = new Manager(setup, { stored });
    this.input({ kind: 'start', members: NODES.map((name) => ({ name, generation: 1 })) });
    this.firstReport = this.report;
  }

  get view() {
    return this.manager.view(this.time);
  }

  get report() {
    return this.view.reports.get('b');
  }

  input(input) {
    const { effects, wakeAt } = this.manager.step(input, this.time);
    return wakeAt <= this.time.now ? [...effects, ...this.input({ kind: 'tick' })] : effects;
  }

  wait(ms) {
    this.time = { ...this.time, now: this.time.now + ms };
    return this.input({ kind: 'tick' });
  }

  sees(node, state, generation = 1) {
    return this.input({
      kind: 'node',
      node,
      state,
      was: this.view.peers.get(node).liveness,
      generation,
      legacy: false,
    });
  }

  receives(from, message) {
    return this.input({ kind: 'message', from, message });
  }

  meets(node, { coordinator = node, quorate = false, ...reported } = {}) {
    this.sees(node, 'active');
    this.input({ kind: 'vote', from: node, vote: { coordinator, epoch: 1, quorate, acting: quorate } });
    this.receives(node, {
      kind: 'report',
      report: { ...this.firstReport, ...reported },
      changed: [],
      removed: [],
    });
    return this;
  }

  /** From the coordinator a. */
  command(command, epoch = this.report.epoch) {
    return this.receives('a', { kind: 'command', serial: ++this.#serial, epoch, command });
  }

  action(kind, epoch) {
    const call = agentCall(CONFIG, { name: 'b', attributes: {} }, 'web', kind, 0);
    return this.command({ kind: 'action', action: { kind, resource: 'web', call, reason: 'a test' } }, epoch);
  }

  finish(effects, code) {
    return this.input({ kind: 'agent-result', id: only('run-agent', effects)[0].id, result: { code } });
  }
}

const only = (kind, effects) => effects.filter((effect) => effect.kind === kind);
const operations = (effects) => only('run-agent', effects).map(({ call }) => call.operation);
const follower = () => new NodeB().meets('a', { quorate: true });

t.test('a command is ignored if this node has voted again since, or has been paused', async (t) => {
  const b = follower();
  t.strictSame(operations(b.action('start', b.report.epoch - 1)), []);
  b.time = { ...b.time, isCurrent: false };
  t.strictSame(b.action('start'), [], 'and nothing at all is decided until the pause is known');
  b.time = { ...b.time, isCurrent: true };
  t.strictSame(operations(b.action('start')), ['start']);
});

t.test('a promise is reported only once it is on disk, and is never lowered', async (t) => {
  const b = follower();
  const promised = (effects) => only('send', effects).at(-1).message.report.promise.term;
  const effects = b.command({ kind: 'promise', term: 5 });
  t.equal(promised(effects), 0);
  t.equal(promised(b.input({ kind: 'saved', stored: only('save', effects)[0].stored })), 5);
  t.strictSame(only('save', b.command({ kind: 'promise', term: 4 })), []);
});

t.test('a node that is releasing its resources starts none', async (t) => {
  const b = new NodeB().meets('a', { quorate: false });
  b.finish(b.wait(GRACE_MS), 7);
  t.ok(b.report.releasing);
  t.strictSame(operations(b.action('start')), []);
});

t.test('the time of a pause counts towards the grace', async (t) => {
  const b = follower();
  b.finish(b.action('start'), 0);
  b.manager.step({ kind: 'paused', forMs: GRACE_MS }, b.time);
  t.strictSame(operations(b.sees('a', 'unknown')), ['stop']);
});

t.test('a fence result does not count for a node that has restarted since', async (t) => {
  const b = follower();
  const result = { kind: 'fence-result', target: 'c', method: 'reboot', fenced: true, detail: 'a device' };
  b.sees('c', 'active', 2);
  b.receives('a', { ...result, generation: 1 });
  t.strictSame(b.report.down, []);
  b.receives('a', { ...result, generation: 2 });
  t.strictSame(b.report.down, ['c']);
});

t.test('a coordinator with quorum wins the vote over an earlier name', async (t) => {
  const b = new NodeB().meets('a');
  t.equal(b.view.state.coordinator, 'a');
  t.equal(b.meets('c', { quorate: true }).view.state.coordinator, 'c');
});

t.test('a monitor that keeps failing in the same way counts once', async (t) => {
  const b = follower();
  const [{ id }] = only('start-timer', b.finish(b.action('start'), 0));
  const failCountAfter = (code) => {
    b.finish(b.input({ kind: 'timer', id }), code);
    return b.view.ownState.resources[0].failCounts.monitor_2000;
  };
  t.strictSame([1, 1, 7].map(failCountAfter), [1, 1, 2]);
});

t.test('a shutdown is clean only if every stop succeeded', async (t) => {
  for (const [code, clean, phase] of [
    [0, true, 'done'],
    [1, false, 'stopping'],
  ]) {
    const b = follower();
    b.finish(b.action('start'), 0);
    b.input({ kind: 'shutdown' });
    t.strictSame(b.finish(b.action('stop'), code).at(-1), { kind: 'stopped', clean });
    t.equal(b.report.shutdown, phase);
  }
});

t.test('when a partition gains quorum, a node stays down only if the new member agrees', async (t) => {
  for (const down of [['a'], []]) {
    const b = follower();
    b.sees('a', 'left');
    t.strictSame(b.report.down, ['a']);
    t.strictSame(b.meets('c', { coordinator: 'b', down }).report.down, down);
  }
});

t.test('an answer follows the reports that show its effect', async (t) => {
  const b = new NodeB().meets('c', { coordinator: 'b' });
  const effects = b.receives('c', { kind: 'request', id: 1, request: { kind: 'confirm', node: 'a' } });
  const sent = only('send', effects).map(({ message }) => message);
  const answerAt = sent.findIndex(({ kind }) => kind === 'answer');
  t.strictSame(sent[answerAt].answer, { done: true });
  t.strictSame(sent[answerAt - 1].report.down, ['a']);
});
