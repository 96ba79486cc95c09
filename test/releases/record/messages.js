// Makes simulated resource managers send every kind of message, and records the text that they give the heartbeat.
// Nothing public shows these messages, so this file depends on the simulation of the tree that it records.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { shapeOf } from '../shape.js';

const CLONE = { id: 'db-clone', kind: 'clone', parameters: { values: {} } };

function withProperties(config, values) {
  return { ...config, properties: { values: { ...config.properties.values, ...values } } };
}

/** Requests go through b, because the coordinator a would send none. */
function administration({ Site, primitive }) {
  const site = new Site(1, { guard: 'fencing', size: 3 }).boot();
  const [a, b, c] = site.machines;
  const ask = (request) => (site.ask(b, request), site.world.run(3000));
  const change = (edit) => (site.change(b, edit), site.world.run(3000));
  const meta = { values: { promotable: 'true' } };
  change(({ resources }) => ({ resources: [...resources, { ...CLONE, meta, child: primitive('db') }] }));
  ask({ kind: 'attribute', node: 'c', name: 'master-db', value: '10', dampenMs: 100 });
  ask({ kind: 'attribute', node: 'c', name: 'master-db' });
  ask({ kind: 'attribute', node: 'nobody', name: 'site', value: 'north' });
  for (const kind of ['restart', 'refresh', 'cleanup']) ask({ kind, resource: 'y2', node: 'b' });
  ask({ kind: 'cleanup' });
  ask({ kind: 'settle', timeoutMs: 10_000 });
  // The failure expires by the coordinator's clock.
  b.offsets.wall = a.offsets.wall;
  b.active.delete('y2');
  site.world.run(8000);
  change(({ resources }) => ({ resources: resources.filter(({ id }) => id !== CLONE.id) }));
  ask({ kind: 'fence', node: 'c', method: 'off' });
  site.world.runUntil(() => site.isWhole(), 20_000);

  a.failing.fence = b.failing.fence = 1;
  c.reset(Infinity, 'the recording');
  site.world.run(8000);
  ask({ kind: 'confirm', node: 'c' });
  b.leave(Infinity);
  site.world.run(3000);
}

function failedStop({ Site }) {
  const site = new Site(1, { guard: 'watchdog', size: 3 }).boot();
  site.machines[1].failing.stop = 1;
  site.ask(site.machines[0], { kind: 'restart', resource: 'y2' });
  site.world.run(8000);
}

function lostQuorum({ Site }) {
  const edit = (config) => withProperties(config, { 'no-quorum-policy': 'stop' });
  const site = new Site(1, { guard: 'quorum', size: 5, edit }).boot();
  site.world.partition(site.machines.slice(0, 2));
  site.world.run(8000);
}

function handOver({ Site }) {
  const site = new Site(1, { guard: 'nothing', size: 2 }).boot();
  site.ask(site.machines[1], { kind: 'takeover', groups: 'all' });
  site.world.run(3000);
}

/** Keeps the first message, and the first note, to show each field or word. */
export async function record(t, tree) {
  const simulation = await import(join(tree, 'test/support/simulation/site.js'));
  // The first release kept the heartbeat under cluster/.
  const folder = existsSync(join(tree, 'dist/heartbeat')) ? 'dist/heartbeat' : 'dist/cluster/heartbeat';
  const { Membership } = await import(join(tree, folder, 'membership.js'));
  const samples = {};
  const seen = new Set();
  const keep = (topic, text) => {
    const before = seen.size;
    for (const fact of shapeOf(JSON.parse(text))) seen.add(topic + fact);
    if (seen.size > before) (samples[`messages/${topic}.jsonl`] ??= []).push(text);
  };
  const { send, setNote } = Membership.prototype;
  Membership.prototype.send = function (to, topic, text, now) {
    keep(topic, text);
    send.call(this, to, topic, text, now);
  };
  Membership.prototype.setNote = function (text, now) {
    keep('note', text);
    setNote.call(this, text, now);
  };
  try {
    for (const scenario of [administration, failedStop, lostQuorum, handOver]) scenario(simulation);
  } finally {
    Object.assign(Membership.prototype, { send, setNote });
  }
  return samples;
}
