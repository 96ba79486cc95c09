// Two directors share one address on a real kernel, set up as docs/bgp.md says.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { startBird } from '#support/bgp/bird.js';
import * as site from '#support/bgp/site.js';
import { mustRun } from '#support/process.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const { CHECK_TIMES, LOCAL_ASN, ROUTER, settingsText, VIP } = site;
const WEB = { address: VIP.address, port: 80 };
const BFD = { intervalMs: 500, multiplier: 10 };
const CONNECTIONS = 32;
/** The other services, by what they do while no server is up. */
const OTHERS = {
  '198.19.0.2': 'quiescent=yes',
  '198.19.0.3': 'depoolthreshold=0.3',
  '198.19.0.4': 'fallback=127.0.0.1:80',
};

await mustRun(['modprobe', '--all', 'veth', 'bridge']);
const { client, router, addMachine, nextHops } = await site.buildSite(t);
router.sysctl('net.ipv4.fib_multipath_hash_policy=1');
const [one, two] = [await addMachine('one'), await addMachine('two')];
const servers = [];
for (const name of ['a', 'b', 'c']) {
  const { host, address } = await addMachine(name);
  host.sysctl('net.ipv4.conf.all.arp_ignore=1', 'net.ipv4.conf.all.arp_announce=2');
  host.configure(
    'lo',
    [VIP.address, ...Object.keys(OTHERS)].map((each) => `${each}/32`),
  );
  servers.push(Object.assign(await serveName(t, host, name), { address }));
}
const neighbors = [one, two].map(({ address }) => ({ address, asn: LOCAL_ASN, bfd: true }));
const bird = await startBird(t, router, { asn: ROUTER.asn, bfd: BFD, neighbors });

const reals = servers.map(({ address }) => `${address}:80 gate`);
const virtual = (address, ...more) =>
  site.virtualText(address, reals, 'scheduler=mh', 'schedflags=mh-port,mh-fallback', ...more);
const config = CHECK_TIMES + virtual(VIP.address);
const settings = settingsText({
  ...{ bfd: 'yes', 'bfd-interval': `${BFD.intervalMs}ms`, 'bfd-multiplier': BFD.multiplier },
  ...{ 'graceful-restart': 120, 'hang-timeout': 60, 'drain-time': 4 },
});
const launch = async (director) => {
  const folder = director.daemon?.folder;
  director.daemon = await site.runWithSettings(t, config, settings, { host: director.host, folder });
};
const routedTo = (t, what, ...directors) =>
  eventually(
    t,
    what,
    () => nextHops(VIP.address),
    directors.map(({ address }) => address),
    { everyMs: 200 },
  );
const flowsOn = async ({ host }) => (await host.ipvsadm('-Lnc')).match(/ESTABLISHED/g)?.length ?? 0;

/** The answers to new requests, made one after another for as long as `action` takes. */
async function answersDuring(action) {
  let done = false;
  const answers = new Set();
  const load = (async () => {
    for (let made = 0; !done && made < 50_000; made++) answers.add(await ask(client, WEB).catch(String));
  })();
  await action().finally(() => (done = true));
  await load;
  return [...answers].sort();
}

for (const director of [one, two]) await launch(director);

const open = [];
t.teardown(() => open.forEach((connection) => connection.close()));
const askAll = () => Promise.all(open.map((connection) => connection.ask().catch(String)));
let chosen;

t.test("doctor asks for sloppy_tcp, and takes the other director's ARP for granted", async (t) => {
  const { findings } = JSON.parse((await one.daemon.command('doctor', '--json')).stdout);
  const severityOf = (name) => findings.filter(({ rule }) => rule === name).map(({ severity }) => severity);
  t.strictSame([severityOf('ecmp'), severityOf('arp')], [['warning'], ['ok']]);
  for (const { host } of [one, two]) host.sysctl('net.ipv4.vs.sloppy_tcp=1');
});

t.test('the router spreads connections over both directors', async (t) => {
  await routedTo(t, 'two equal routes', one, two);
  const orderOn = async ({ host }) => (await host.ipvsadm('-Ln --nosort')).match(/-> [\d.]+/g);
  const newestFirst = servers.map(({ address }) => `-> ${address}`).reverse();
  for (const director of [one, two]) t.strictSame(await orderOn(director), newestFirst, 'mh needs one order');
  while (open.length < CONNECTIONS) open.push(openClient(client, WEB));
  chosen = await askAll();
  t.strictSame([...new Set(chosen)].sort(), ['a', 'b', 'c'], 'every server has connections');
  t.ok((await flowsOn(one)) > 0 && (await flowsOn(two)) > 0, 'and so has each director');
});

t.test('open connections survive the loss of a director, and its return', async (t) => {
  await waitFor('BFD', () => bird.bfdUp(one.address));
  one.link.cut();
  await routedTo(t, 'one is cut off', two);
  t.strictSame(await askAll(), chosen);
  t.equal(await flowsOn(two), CONNECTIONS);
  one.link.mend();
  await routedTo(t, 'it is back', one, two);
  t.strictSame(await askAll(), chosen);
});

t.test('a graceful restart changes no route and fails no request', async (t) => {
  await waitFor('BFD', () => bird.bfdUp(one.address));
  const changes = router.start(['ip', '-4', 'monitor', 'route']);
  const answers = await answersDuring(async () => {
    await one.daemon.stop('SIGUSR2');
    await launch(one);
    await one.daemon.printed(/BFD with \S+ is up/);
  });
  t.strictSame([answers, changes.output], [['a', 'b', 'c'], '']);
});

/** Asks on every connection, round after round, for as long as `action` takes. Gives each answer that changed. */
async function changesDuring(connections, action) {
  const askEach = () => Promise.all(connections.map((connection) => connection.ask().catch(String)));
  const [first, changes] = [await askEach(), new Set()];
  const round = async () =>
    (await askEach()).forEach(
      (answer, index) => answer === first[index] || changes.add(`${first[index]}: ${answer}`),
    );
  let done = false;
  const load = (async () => {
    for (let made = 0; !done && made < 5000; made++) await round().then(() => sleep(200));
  })();
  await action().finally(() => (done = true));
  await load.then(round);
  return [...changes, ...first.filter((answer) => !['a', 'b', 'c'].includes(answer))];
}

t.test('each director is drained, restarted and resumed in turn, with nothing lost or reset', async (t) => {
  const maintain = async (director, other) => {
    t.equal((await director.daemon.command('bgp', 'drain', '--time', '3s')).status, 0);
    await routedTo(t, `${director.name} is drained`, other);
    t.equal(await director.daemon.stop(), 0);
    t.notMatch(await director.host.ipvsadm('-Ln'), VIP.address, 'its table is gone, as after a reboot');
    await launch(director);
    await director.daemon.printed(/BFD with \S+ is up/);
    t.strictSame(await bird.routes(director.address), {}, 'it comes back drained');
    t.equal((await director.daemon.command('bgp', 'resume')).status, 0);
    await routedTo(t, `${director.name} is resumed`, one, two);
  };
  let answers;
  const changes = await changesDuring(open, async () => {
    answers = await answersDuring(() => maintain(one, two).then(() => maintain(two, one)));
  });
  t.strictSame([answers, changes], [['a', 'b', 'c'], []]);
});

t.test('a director that was cut off from its servers checks them all before it draws traffic', async (t) => {
  const addresses = Object.keys(OTHERS);
  const routedBy = (count) =>
    waitFor('the routes', () => addresses.every((each) => nextHops(each).length === count), { everyMs: 200 });
  // Each has checks of its own, which left to themselves come back one by one.
  const slow = addresses.map((address) =>
    virtual(address, OTHERS[address], 'checkinterval=10', 'negotiatetimeout=5', 'failurecount=1').replace(
      '/health',
      `/${address}`,
    ),
  );
  for (const { daemon } of [one, two]) t.equal(await daemon.reload(config + slow.join('')), 'reloaded');
  await routedBy(2);
  const from = one.daemon.output.length;
  one.link.cut();
  await routedBy(1);
  await waitFor('the checks to fail', async () => {
    const { services } = JSON.parse((await one.daemon.command('status', '--json')).stdout);
    const others = services.filter(({ address }) => address !== `${VIP.address}:80`);
    return others.every(({ servers }) =>
      servers.every(({ role, health }) => role !== 'real' || health === 'down'),
    );
  });
  const moving = addresses.flatMap((address) =>
    Array.from({ length: 12 }, () => openClient(client, { address, port: 80 })),
  );
  t.teardown(() => moving.forEach((connection) => connection.close()));
  const changes = await changesDuring(moving, async () => {
    one.link.mend();
    await routedBy(2);
  });
  t.strictSame(changes, []);
  t.match(one.daemon.output.slice(from), /checking the other servers of/);
  await routedTo(t, 'it is back', one, two);
});

t.test('a planned stop fails no request, new or open', async (t) => {
  t.strictSame(await answersDuring(() => two.daemon.stop()), ['a', 'b', 'c']);
  t.strictSame(nextHops(VIP.address), [one.address]);
  t.strictSame(await askAll(), chosen);
});
