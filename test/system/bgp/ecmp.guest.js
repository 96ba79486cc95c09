// Two directors share one address on a real kernel, set up as docs/bgp.md says.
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

await mustRun(['modprobe', '--all', 'veth', 'bridge']);
const { client, router, addMachine, nextHops } = await site.buildSite(t);
router.sysctl('net.ipv4.fib_multipath_hash_policy=1');
const [one, two] = [await addMachine('one'), await addMachine('two')];
const servers = [];
for (const name of ['a', 'b', 'c']) {
  const { host, address } = await addMachine(name);
  host.sysctl('net.ipv4.conf.all.arp_ignore=1', 'net.ipv4.conf.all.arp_announce=2');
  host.configure('lo', [`${VIP.address}/32`]);
  servers.push(Object.assign(await serveName(t, host, name), { address }));
}
const neighbors = [one, two].map(({ address }) => ({ address, asn: LOCAL_ASN, bfd: true }));
const bird = await startBird(t, router, { asn: ROUTER.asn, bfd: BFD, neighbors });

const reals = servers.map(({ address }) => `${address}:80 gate`);
const config =
  CHECK_TIMES + site.virtualText(VIP.address, reals, 'scheduler=mh', 'schedflags=mh-port,mh-fallback');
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

for (const director of [one, two]) {
  director.host.sysctl('net.ipv4.vs.sloppy_tcp=1');
  await launch(director);
}

const open = [];
t.teardown(() => open.forEach((connection) => connection.close()));
const askAll = () => Promise.all(open.map((connection) => connection.ask().catch(String)));
let chosen;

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

t.test('a planned stop fails no request, new or open', async (t) => {
  t.strictSame(await answersDuring(() => two.daemon.stop()), ['a', 'b', 'c']);
  t.strictSame(nextHops(VIP.address), [one.address]);
  t.strictSame(await askAll(), chosen);
});
