import t from 'tap';
import { RouteAnnouncer } from '#src/bgp/announcer.js';
import { collectAddresses } from '#src/bgp/service-addresses.js';
import { EventBus } from '#src/model/events.js';
import { serviceKey } from '#src/model/table.js';
import { FakeClock } from '#support/clock.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';
import { service, serviceEntry } from '#support/model.js';

const VIP = '192.0.2.1';
const named = (name, id, route) =>
  service({}, { name, entry: serviceEntry(id), route: { announce: true, ...route } });
const [web, mail] = [named('web', { port: 80 }), named('mail', { port: 25 })];

function announcerRig(services, settings = {}) {
  const [clock, events, ready] = [new FakeClock(), new EventBus(), new Set()];
  const rig = { clock, lines: [], lastWanted: [], families: [4], active: true, services };
  Object.assign(rig, { servers: [], peers: [], rounds: [], roundMs: 0, events });
  events.on(['notice'], ({ level, message }) => rig.lines.push(`${level}: ${message}`));
  const readinessOf = (each) => ({
    key: serviceKey(each.entry.id),
    ready: ready.has(each),
    reason: ready.has(each) ? 'ready' : 'empty',
  });
  const director = {
    phase: 'starting',
    readiness: () => rig.services.map(readinessOf),
    status: () => rig.services.map((each) => ({ ...readinessOf(each), service: each, servers: rig.servers })),
    awaitChecks(_key, which, onDone) {
      rig.rounds.push(which);
      return { stop: clock.after(rig.roundMs, onDone).cancel };
    },
  };
  const announcer = new RouteAnnouncer({
    clock,
    events,
    director,
    isActive: () => rig.active,
    bindingProblem: () => rig.problem,
    drain: () => rig.drain,
    speaker: {
      announce: (wanted) => rig.lastWanted.push(wanted),
      status: () => ({ families: rig.families, peers: rig.peers }),
    },
  });
  const configure = (list) =>
    announcer.configure({ peers: [], ...settings }, collectAddresses(list).addresses);
  configure(services);
  return Object.assign(rig, {
    announcer,
    configure,
    routes: () => [...rig.lastWanted.at(-1).routes.keys()],
    async set(each, isReady) {
      ready[isReady ? 'add' : 'delete'](each);
      events.emit({ kind: 'readiness' });
      await clock.advance();
    },
    async enter(phase) {
      director.phase = phase;
      events.emit({ kind: 'phase', phase });
      await clock.advance();
    },
  });
}

async function serving(services, settings) {
  const rig = announcerRig(services, settings);
  for (const each of services) await rig.set(each, true);
  await rig.enter('running');
  return rig;
}

t.test('an address is announced once it is ready, and withdrawn at once when it is not', async (t) => {
  const rig = announcerRig([web]);
  await rig.clock.advance(60_000);
  t.strictSame(rig.routes(), []);
  await rig.set(web, true);
  t.strictSame([rig.routes(), rig.lastWanted.at(-1).complete], [[VIP], false]);
  await rig.enter('running');
  t.equal(rig.lastWanted.at(-1).complete, true);
  await rig.set(web, false);
  t.strictSame(rig.routes(), []);
  t.strictSame(rig.lines, [`info: announcing ${VIP} (web: ready)`, `warn: withdrawing ${VIP} (web: empty)`]);
});

t.test('the hold-down doubles with each flap, up to eight times, and a quiet minute ends that', async (t) => {
  const rig = await serving([web]);
  const secondsAway = async () => {
    const from = rig.clock.now();
    await rig.set(web, false);
    await rig.set(web, true);
    while (rig.routes().length === 0) await rig.clock.advance(1000);
    return (rig.clock.now() - from) / 1000;
  };
  const away = [];
  for (let flap = 0; flap < 5; flap++) away.push(await secondsAway());
  await rig.clock.advance(61_000);
  t.strictSame([...away, await secondsAway()], [2, 4, 8, 16, 16, 2]);
});

t.test('a gap during a reload is no flap', async (t) => {
  const rig = await serving([web]);
  await rig.enter('reloading');
  await rig.set(web, false);
  await rig.set(web, true);
  t.strictSame(rig.routes(), [VIP]);
});

t.test('a shared address needs one service, all of them, or none', async (t) => {
  for (const [settings, expected] of [
    [{}, [1, 0]],
    [{ needsAllServices: true }, [0, 0]],
    [{ alwaysAnnounce: true }, [1, 1]],
  ]) {
    const rig = await serving([web, mail], settings);
    const counts = [];
    for (const each of [web, mail]) counts.push(await rig.set(each, false).then(() => rig.routes().length));
    t.strictSame(counts, expected, JSON.stringify(settings));
  }
});

t.test("a start waits up to 5 s for the first checks of an address's other services", async (t) => {
  for (const settings of [{}, { alwaysAnnounce: true }]) {
    const rig = announcerRig([web, mail], settings);
    await rig.set(web, true);
    await rig.clock.advance(4999);
    t.match(rig.announcer.status().routes, [{ announced: false, reason: /first checks of mail/ }]);
    await rig.clock.advance(1);
    t.strictSame(rig.routes(), [VIP]);
  }
});

t.test('"always" does not announce a table that is still being filled, however slow the start', async (t) => {
  const rig = announcerRig([web], { alwaysAnnounce: true });
  await rig.clock.advance(60_000);
  t.strictSame(rig.routes(), []);
  await rig.enter('running');
  t.strictSame(rig.routes(), [VIP], 'but does once its checks are in, although they failed');
});

t.test('a service added to an announced address does not withdraw it; removing the last does', async (t) => {
  const rig = await serving([web], { needsAllServices: true });
  const lastWanted = rig.lastWanted.length;
  rig.configure([web, mail]);
  rig.services = [web, mail];
  await rig.enter('reloading');
  await rig.set(mail, true);
  await rig.enter('running');
  t.equal(rig.lastWanted.length, lastWanted);
  rig.configure([]);
  t.strictSame([rig.routes(), rig.lines.at(-1)], [[], `info: withdrawing ${VIP} (no longer listed)`]);
});

t.test(
  'a resource that runs elsewhere, or an unbound address, beats "always", with no hold-down',
  async (t) => {
    const rig = await serving([web], { alwaysAnnounce: true });
    for (const [change, reason] of [
      [{ active: false }, 'its resource does not run on this node'],
      [{ active: true, problem: 'cannot change lo' }, 'cannot change lo'],
      [{ problem: undefined }, 'web: ready'],
    ]) {
      Object.assign(rig, change).announcer.updateSoon();
      await rig.clock.advance();
      t.strictSame(rig.announcer.status().routes, [
        { address: VIP, announced: reason === 'web: ready', reason, weight: undefined },
      ]);
    }
  },
);

t.test('the status calls a route announced only if some peer has it', async (t) => {
  const rig = await serving([web]);
  rig.families = [6];
  t.match(rig.announcer.status().routes, [{ announced: false, reason: /no established peer takes IPv4/ }]);
});

t.test('an address waits for a round of checks, at the start and after a failure', async (t) => {
  const rig = Object.assign(announcerRig([web]), { roundMs: 3000 });
  await rig.set(web, true);
  await rig.enter('running');
  t.strictSame([rig.routes(), rig.lastWanted.at(-1).complete], [[], false], 'and so does End-of-RIB');
  await rig.clock.advance(3000);
  t.strictSame([rig.routes(), rig.lastWanted.at(-1).complete], [[VIP], true]);
  await rig.set(web, false);
  await rig.set(web, true);
  await rig.clock.advance(2999);
  t.strictSame(
    [rig.routes(), rig.lines.at(-1)],
    [[], `info: not announcing ${VIP} (checking the other servers of web first)`],
  );
  await rig.clock.advance(1);
  t.strictSame([rig.routes(), rig.rounds], [[VIP], ['first', 'again']]);
});

t.test('after every session was lost, a service with failing servers is checked first', async (t) => {
  for (const [verdict, rounds] of [
    ['up', ['first']],
    ['down', ['first', 'again']],
  ]) {
    const rig = await serving([web]);
    const deferredWith = async (state) => {
      Object.assign(rig, { peers: [{ state }] }).announcer.noteSessions();
      await rig.clock.advance();
      return [...rig.lastWanted.at(-1).deferred];
    };
    Object.assign(rig, { roundMs: 1000, servers: [{ enabled: true, checks: [{ verdict }] }] });
    t.strictSame([await deferredWith('established'), await deferredWith('active')], [[], [VIP]]);
    t.strictSame(await deferredWith('established'), verdict === 'up' ? [] : [VIP]);
    await rig.clock.advance(1000);
    t.strictSame(
      [rig.lastWanted.at(-1).deferred.size, rig.lastWanted.at(-1).complete, rig.rounds],
      [0, true, rounds],
    );
  }
});

t.test('a drain marks the routes and then beats "always", and its end needs no hold-down', async (t) => {
  const rig = await serving([web], { alwaysAnnounce: true });
  const after = (state) => {
    Object.assign(rig, { drain: state && { state, by: 'root', reason: 'kernel' } }).announcer.update();
    return [rig.routes(), rig.lastWanted.at(-1).draining, rig.announcer.status().routes[0].reason];
  };
  t.strictSame(after('draining'), [
    [VIP],
    true,
    'least preferred, as this director is drained by root: kernel',
  ]);
  t.strictSame(after('drained'), [[], true, 'this director is drained by root: kernel']);
  t.strictSame(after(undefined), [[VIP], false, 'web: ready']);
});

t.test('a drain before the first checks takes the routes that a router kept through a restart', async (t) => {
  const rig = announcerRig([web]);
  const completeWhen = (state) => {
    Object.assign(rig, { drain: { state, by: 'root', reason: '' } }).announcer.update();
    return rig.lastWanted.at(-1).complete;
  };
  t.strictSame(['draining', 'drained'].map(completeWhen), [false, true]);
});

t.test(
  'the weight is that of the pooled servers, and changes at most once in the damping time',
  async (t) => {
    const rig = await serving([web], { peers: [{ linkBandwidth: {} }] });
    const real = (weight, pooled = true) => ({ role: 'real', pooled, weight });
    const weightWith = async (...servers) => {
      Object.assign(rig, { servers }).events.emit({ kind: 'table' });
      await rig.clock.advance(500);
      return rig.lastWanted.at(-1).routes.get(VIP).weight;
    };
    await rig.clock.advance(10_000);
    t.equal(await weightWith(real(10), real(5), real(7, false)), 15);
    for (let flap = 0; flap < 10; flap++) t.equal(await weightWith(real(flap % 2 ? 5 : 10)), 15);
    await rig.clock.advance(5000);
    t.equal(rig.announcer.status().routes[0].weight, 5, 'the last value follows by itself');
    await rig.clock.advance(10_000);
    t.equal(await weightWith({ role: 'fallback', pooled: true, weight: 9 }), 1);
  },
);

t.test('which addresses the services ask for', async (t) => {
  const { addresses, warnings } = collectAddresses([
    named('web', { port: 80 }, { med: 1 }),
    named('mail', { port: 25 }, { med: 2, communities: ['1:1'] }),
    named('private', { address: '192.0.2.2' }, { announce: false }),
    named('marked', { mark: 1 }, { addresses: ['192.0.2.3'] }),
    named('bare mark', { mark: 2 }),
    named('everywhere', { address: '0.0.0.0' }),
  ]);
  t.strictSame([...addresses.keys()], [VIP, '192.0.2.3']);
  t.has(addresses.get(VIP).attributes, { med: 1, communities: ['1:1'] });
  t.strictSame(warnings, [
    'bare mark is not announced: a mark has no address; give it bgpaddress=ADDRESS, or bgp=no',
    'everywhere is not announced: it listens on every address',
    `web and mail share ${VIP} but not their MED; the first wins`,
  ]);
});

t.test('bgpaddress gives a firewall mark its addresses', async (t) => {
  const common = ['checktype=on', 'real=198.51.100.1:80 gate'];
  const { value, messages } = await readCf(
    virtual('7', 'protocol=fwm', 'bgpaddress=192.0.2.7, 192.0.2.8', common) +
      virtual(`${VIP}:80`, 'bgpaddress=192.0.2.9', common),
  );
  t.strictSame([...collectAddresses(value.services).addresses.keys()], ['192.0.2.7', '192.0.2.8', VIP]);
  t.match(messages, [/^7: warning: bgpaddress has no effect/]);
});
