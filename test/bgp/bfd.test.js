import t from 'tap';
import { recipientsOf } from '#src/bgp/bfd/demultiplex.js';
import { decodeBfd, encodeBfd } from '#src/bgp/bfd/packet.js';
import { BfdSession } from '#src/bgp/bfd/session.js';
import { FakeClock } from '#support/clock.js';
import { hex } from './rig.js';

const UP = '20 e0 03 18 00000001 00000002 000186a0 000493e0 00000000';

function sessionRig(mayTakeOver) {
  const [clock, sent, failures] = [new FakeClock(), [], []];
  const session = new BfdSession(
    { intervalMs: 100, multiplier: 3 },
    {
      clock,
      random: () => 0.5,
      send: (bytes) => sent.push({ ...decodeBfd(bytes), at: clock.now() }),
      onChange: (failure) => failure && failures.push(failure),
    },
    mayTakeOver,
  );
  const usual = {
    diagnostic: 0,
    multiplier: 3,
    myDiscriminator: 9,
    yourDiscriminator: sent[0]?.myDiscriminator ?? 0,
    desiredTxMicros: 100_000,
    requiredRxMicros: 100_000,
  };
  const hear = (state, fields) => session.receive(encodeBfd({ ...usual, state, ...fields }));
  return { clock, sent, failures, session, hear };
}

t.test('a control packet, as RFC 5880 draws it', async (t) => {
  const packet = {
    state: 'up',
    diagnostic: 0,
    multiplier: 3,
    myDiscriminator: 1,
    yourDiscriminator: 2,
    poll: true,
    final: false,
    independent: false,
    demand: false,
    desiredTxMicros: 100_000,
    requiredRxMicros: 300_000,
  };
  t.strictSame(decodeBfd(hex(UP)), packet);
  t.strictSame(encodeBfd(packet), hex(UP));
  for (const [what, [offset, value]] of Object.entries({
    'version 0': [0, 0],
    multipoint: [1, 0xc1],
    authenticated: [1, 0xc4],
    'multiplier 0': [2, 0],
    'too short': [3, 23],
    'longer than the datagram': [3, 25],
    'no discriminator of its own': [7, 0],
    'up without ours': [11, 0],
  })) {
    t.equal(decodeBfd(hex(UP).fill(value, offset, offset + 1)), undefined, what);
  }
});

t.test('every state meets every state', async (t) => {
  const ways = { down: [], init: ['down'], up: ['init'] };
  const table = Object.entries(ways).map(([ours, way]) => {
    const next = ['admin-down', 'down', 'init', 'up'].map((theirs) => {
      const { hear, session, failures } = sessionRig();
      for (const state of [...way, theirs]) hear(state, { diagnostic: 1 });
      return session.state + (failures.length > 0 ? '!' : '');
    });
    return `${ours}: ${next.join(' ')}`;
  });
  t.strictSame(table, ['down: down init up down', 'init: down init up up', 'up: down down! up up']);
});

t.test('a peer that replaces or resets its session has not failed', async (t) => {
  const { hear, session, failures } = sessionRig();
  hear('init');
  for (const afresh of [{ diagnostic: 1, yourDiscriminator: 0 }, { diagnostic: 0 }, { diagnostic: 3 }]) {
    hear('down', { myDiscriminator: 10, ...afresh });
    hear('init', { myDiscriminator: 10 });
  }
  t.strictSame([session.state, failures], ['up', []]);
});

t.test('it sends slowly until it is up, then polls for its own rate', async (t) => {
  const { clock, sent, hear } = sessionRig();
  await clock.advance(2000);
  t.has(sent, [{ at: 0, desiredTxMicros: 1_000_000, yourDiscriminator: 0 }, { at: 825 }, { at: 1650 }]);
  sent.length = 0;
  hear('init');
  await clock.advance(90);
  hear('up', { final: true });
  await clock.advance(90);
  t.has(sent, [
    { at: 2000, state: 'up', poll: true, desiredTxMicros: 100_000, yourDiscriminator: 9 },
    { at: 2082.5, poll: true },
    { at: 2165, poll: false },
  ]);
});

t.test('a poll is answered at once, and never with both bits', async (t) => {
  const { sent, hear } = sessionRig();
  hear('init', { poll: true });
  t.has(sent.at(-1), { final: true, poll: false });
});

t.test("it keeps to the peer's receive rate, and to its wish for silence", async (t) => {
  for (const [fields, count] of [
    [{}, 12],
    [{ requiredRxMicros: 500_000 }, 2],
    [{ requiredRxMicros: 0 }, 0],
    [{ demand: true }, 0],
  ]) {
    const { clock, sent, hear } = sessionRig();
    hear('init');
    hear('up', { final: true, multiplier: 50, ...fields });
    sent.length = 0;
    await clock.advance(1000);
    t.equal(sent.length, count, JSON.stringify(fields));
  }
});

t.test("silence is a failure after the peer's multiplier times the slower rate", async (t) => {
  for (const [fields, detectionMs] of [
    [{}, 300],
    [{ desiredTxMicros: 10_000 }, 300],
    [{ desiredTxMicros: 150_000, multiplier: 5 }, 750],
  ]) {
    const { clock, sent, hear, failures } = sessionRig();
    hear('init', fields);
    await clock.advance(detectionMs - 1);
    hear('up', { yourDiscriminator: 12345 });
    t.strictSame(failures, []);
    await clock.advance(2);
    t.strictSame(failures, [`nothing heard for ${detectionMs}ms`], "another session's packet did not count");
    t.has(sent.at(-1), { state: 'down', diagnostic: 1, yourDiscriminator: 0 });
  }
});

t.test('a packet that waited through a pause of our own still counts', async (t) => {
  const { clock, hear, session } = sessionRig();
  hear('init');
  await clock.advance(300);
  hear('up');
  await clock.advance(100);
  t.equal(session.state, 'up');
});

t.test('a stop says that it is no failure, and falls silent', async (t) => {
  const { clock, sent, hear, session } = sessionRig();
  hear('init');
  session.stop();
  hear('down', { poll: true });
  t.has(sent.at(-1), { state: 'admin-down', diagnostic: 7, final: false });
  t.equal(clock.pendingTimers, 0);
});

t.test('leaving for a restart stretches the detection time to its length', async (t) => {
  const { clock, sent, hear, session } = sessionRig();
  hear('init');
  session.leave(30_000);
  t.has(sent.at(-1), { state: 'up', poll: true, desiredTxMicros: 10_000_000, requiredRxMicros: 100_000 });
  t.equal(clock.pendingTimers, 0);
});

t.test('the next daemon listens first, and carries on a session that is up', async (t) => {
  const { clock, sent, hear } = sessionRig(true);
  await clock.advance(2999);
  hear('up', { yourDiscriminator: 77 });
  t.has(sent, [{ state: 'up', poll: true, myDiscriminator: 77, desiredTxMicros: 100_000 }]);
});

t.test('with no session to carry on, it starts one', async (t) => {
  for (const [happen, states] of [
    [({ hear }) => hear('down'), ['init']],
    [({ clock }) => clock.advance(3000), ['down']],
    [({ session }) => session.leave(30_000), []],
  ]) {
    const rig = sessionRig(true);
    await happen(rig);
    t.strictSame(
      rig.sent.map(({ state }) => state),
      states,
    );
  }
});

t.test('a session that outlives the daemon sets the C bit', async (t) => {
  for (const outlives of [false, true]) {
    const { hear, sent } = sessionRig(outlives);
    hear('down');
    t.equal(sent.at(-1).independent, outlives);
  }
});

t.test('a packet goes by our discriminator, and by its address only without one that we know', async (t) => {
  const sessions = [1, 2].map((number) => ({ number, discriminator: () => number }));
  const fromFirstPeer = (yourDiscriminator) => {
    const packet = encodeBfd({ ...decodeBfd(hex(UP)), state: 'down', yourDiscriminator });
    return recipientsOf(packet, sessions, ({ number }) => number === 1).map(({ number }) => number);
  };
  t.strictSame([2, 0, 77].map(fromFirstPeer), [[2], [1], [1]]);
});
