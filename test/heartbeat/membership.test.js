import t from 'tap';
import { Network, TIMES } from './network.js';

function pair(options, seed) {
  const network = new Network('ab', options, seed);
  const [a, b] = [network.start('a'), network.start('b')];
  network.run(200);
  for (const node of [a, b]) node.events.length = 0;
  return { network, a, b };
}
const states = (node) => node.told('node').map(({ state }) => state);
const both = (a, b) => [a.member('b').state, b.member('a').state];
const ACTIVE = ['active', 'active'];

t.test('death comes exactly at deadtime, and at initdead for a node never heard', async (t) => {
  const { network, a } = pair();
  const lastHeard = network.sent.findLast(({ from }) => from === 'b').at + 1;
  network.nodes.delete('b');
  network.run(500);
  t.match(a.told('node'), [{ state: 'dead', at: lastHeard + TIMES.deadtimeMs }]);

  const alone = new Network('ab');
  const first = alone.start('a');
  alone.run(2000);
  t.match(first.told('node'), [{ state: 'dead', was: 'unknown', at: TIMES.initdeadMs }]);
});

t.test('links fail one by one, and a late heartbeat is logged', async (t) => {
  const { network, a, b } = pair({ links: ['eth0', 'eth1'] });
  network.route = (from, to, link) => (link === 'eth1' ? 30 : undefined);
  network.run(500);
  t.strictSame(a.member('b').links, [
    { name: 'eth0', up: false },
    { name: 'eth1', up: true },
  ]);
  network.route = () => undefined;
  network.run(70);
  network.route = () => 1;
  network.run(100);
  t.match(a.told('log'), [{ level: 'warn', message: /^late heartbeat from b/ }]);
  t.strictSame([states(a), states(b), a.machine.counters.replayed], [[], [], 0]);
});

t.test('a one-way link is known at both ends, and heals', async (t) => {
  const { network, a, b } = pair();
  network.route = (from) => (from === 'a' ? undefined : 1);
  a.machine.send('b', 'test', 'lost', network.now);
  network.run(5000);
  t.strictSame(both(a, b), ['one-way', 'dead']);
  network.route = () => 1;
  network.run(100);
  t.strictSame([both(a, b), b.told('message')], [ACTIVE, []], 'nothing stale is delivered afterwards');
});

t.test('what waits for a node that acknowledges nothing is bounded', async (t) => {
  const { network, a, b } = pair();
  const megabyte = 'x'.repeat(2 ** 20);
  const complaints = () =>
    a.told('log').filter(({ message }) => /too many messages wait/.test(message)).length;
  for (let count = 0; count < 63; count++) a.machine.send('b', 'test', megabyte, network.now);
  t.equal(complaints(), 0);
  a.machine.send('b', 'test', megabyte, network.now);
  t.equal(complaints(), 1);
  network.run(200);
  a.machine.send('b', 'test', 'afresh', network.now);
  network.run(50);
  t.strictSame([both(a, b), b.told('message').map(({ body }) => body)], [ACTIVE, ['afresh']]);

  network.route = (from) => (from === 'a' ? undefined : 1);
  network.run(20_000);
  const newest = network.sent.findLast(({ from, sequence }) => from === 'a' && sequence).sequence;
  t.ok(newest > 600, 'it goes on sending');
  t.strictSame(both(a, b), ['one-way', 'dead']);
});

t.test('a node that was paused resets its view, and declares no peer dead', async (t) => {
  const { network, a, b } = pair();
  a.paused = true;
  network.run(1000);
  a.paused = false;
  network.run(100);
  t.match(a.events[0], { kind: 'paused' });
  t.strictSame([states(a)[0], states(a).includes('dead'), states(b)[0]], ['unknown', false, 'dead']);
  t.strictSame([both(a, b), b.member('a').generation], [ACTIVE, 101]);
});

t.test('a short stall of the whole machine gets no node declared dead', async (t) => {
  const { network, a, b } = pair();
  a.paused = b.paused = true;
  network.run(65);
  a.paused = b.paused = false;
  network.run(200);
  t.strictSame([states(a), states(b)], [[], []]);
});

t.test('a restart is seen, even with a lost generation and a clock that went back', async (t) => {
  for (const generation of [101, 100, 5]) {
    const { network, a } = pair();
    const b = network.start('b', generation);
    network.run(200);
    t.strictSame(both(a, b), ACTIVE, `from generation ${generation}`);
    t.ok(states(a).length > 1 && a.member('b').generation > 100);
  }
});

t.test('replayed packets are counted, and change nothing', async (t) => {
  const { network, a, b } = pair();
  b.machine.send('a', 'test', 'once', network.now);
  network.run(200);
  const recording = network.sent.filter(({ from }) => from === 'b');
  network.nodes.delete('b');
  network.run(200);
  for (const packet of recording) a.machine.receive(packet, 'eth0', network.now);
  t.strictSame([states(a), a.told('message').length], [['dead'], 1]);
  t.equal(a.machine.counters.replayed, recording.filter(({ kind }) => kind === 'status').length);

  b.machine.leave(b.machine.lastBeatAt);
  const restarted = network.start('a', 101);
  for (const packet of network.sent.filter(({ from }) => from === 'b'))
    restarted.machine.receive(packet, 'eth0', network.now);
  network.run(500);
  t.strictSame(states(restarted), ['joining', 'dead'], 'nor do they fool a node that has just started');
});

t.test('unknown nodes are counted, or let in by autojoin up to 16 nodes', async (t) => {
  const { network, a } = pair();
  network.start('c');
  network.run(50);
  t.ok(a.machine.counters.stranger > 0 && !a.member('c'));

  const open = new Network([], { autojoin: 'any' });
  const nodes = Array.from({ length: 16 }, (_, index) => open.start(`n${index}`));
  open.run(50);
  t.ok(
    nodes.every(({ machine }) => machine.members().filter(({ state }) => state === 'active').length === 16),
  );
  open.start('extra');
  open.run(20);
  t.equal(nodes[0].machine.members().length, 16);
});

t.test(
  'messages arrive once and in order through loss and reordering, and before the leave notice',
  async (t) => {
    const bodies = Array.from({ length: 60 }, (_, index) => `${index} ${'😀'.repeat(index * 37)}`);
    for (let seed = 1; seed <= 10; seed++) {
      const { network, a, b } = pair({ deadtimeMs: 2000, warntimeMs: 2000 }, seed);
      network.route = () => (network.random() < 0.25 ? undefined : 1 + Math.floor(network.random() * 15));
      for (const body of bodies) a.machine.send(undefined, 'test', body, network.now);
      a.machine.leave(network.now);
      network.run(2100);
      t.ok(
        b
          .told('message')
          .map(({ body }) => body)
          .join() === bodies.join(),
        `seed ${seed}`,
      );
      t.ok(a.machine.counters.retransmitted > 0 && a.machine.gone);
    }
  },
);

t.test("a real Heartbeat's packets are acknowledged, asked for again and sent again", async (t) => {
  const network = new Network('ab');
  const a = network.start('a');
  const header = { from: 'b', generation: 7 };
  const hear = (packet) => {
    a.machine.receive({ ...header, ...packet }, 'eth0', network.now);
    network.run(20);
  };
  const beat = (sequence) => hear({ kind: 'status', sequence, status: 'active', acknowledges: true });
  const sent = (kind) =>
    network.sent.filter((packet) => packet.kind === kind).map(({ first, last }) => [first, last]);
  for (const sequence of [1, 2, 3, 6, 7, 8, 9, 10, 11]) beat(sequence);
  t.strictSame([sent('resend'), sent('ack')], [[[4, 5]], []]);
  beat(4);
  hear({ kind: 'gone', to: 'a', first: 5, last: 5 });
  beat(12);
  t.strictSame(sent('ack'), [[12, 12]]);
  hear({ kind: 'resend', to: 'a', first: 2, last: 2 });
  t.equal(network.sent.filter(({ sequence }) => sequence === 2).length, 2);

  for (let sequence = 13; sequence < 70 && a.member('b').state === 'active'; sequence++) beat(sequence);
  t.match(
    a.member('b'),
    { legacy: true, state: 'one-way' },
    'one that acknowledges nothing does not hear this node',
  );
  t.match(a.told('handover').at(-1), { hold: 'none' }, 'so this node claims nothing');
});
