// Two of Ballast as a VRRP pair, on a kernel without IPVS: what keepalived does not do.
import { randomBytes } from 'node:crypto';
import t from 'tap';
import { RawIpSender } from '#src/linux/raw-ip.js';
import { ask, serveName, within } from '#support/traffic.js';
import { block, instance, password } from '#support/vrrp/conf.js';
import { buildSite } from '#support/vrrp/site.js';
import { eventually, waitFor } from '#support/wait.js';

const { machines, client, holders, until } = buildSite(t);
const [a, b] = machines;
const [VIP, ADDED] = ['198.18.0.100', '198.18.0.101'];
const fileOf = (machine, ...lines) =>
  instance('web', 1, `${VIP}/24`, `priority ${machine === a ? 150 : 100}`, password('secret1'), lines);
const statusOf = async (machine) =>
  JSON.parse(await machine.ballast('vrrp', 'status', '--json')).instances[0];
const takeoversOf = ({ daemon }) => daemon.output.split('Entering MASTER STATE').length - 1;
const page = async (path) => ask(a.host, { address: '127.0.0.1', port: 9090 }, path);
const startA = () => a.start('ballast', '--listen', '127.0.0.1:9090');

for (const machine of machines) {
  machine.write(fileOf(machine));
  await serveName(t, machine.host, machine.name);
}
await Promise.all([startA(), b.start('ballast')]);
await until('a', VIP);

await t.test('a file without a virtual_server is ready, and shows its instances', async (t) => {
  // If b was master first, it gives this reason only from the second advert on.
  await waitFor('b to follow a', async () => (await statusOf(b)).reason.startsWith(`${a.address} is master`));
  t.match(
    await b.ballast('status'),
    /web +BACKUP .* 100 +198.18.0.100\/24 +198.18.0.1 is master with priority 150/,
  );
  t.match(await a.ballast('doctor'), /vrrp +every instance can be master/);
  t.equal(await page('/readyz'), 'ready\n');
  t.match(
    await a.host.mustRun(['curl', '-s', '127.0.0.1:9090/metrics']),
    'ballast_vrrp_state{vrrp_instance="web",state="master"} 1',
  );
  t.match(await a.ballast('events', '--recent', '50', '--no-follow'), '(web) Entering MASTER STATE: ');
});

await t.test('a handover', async (t) => {
  t.match((await a.tryBallast('vrrp', 'handover', 'wbe')).stderr, /no instance or sync group "wbe".*web/);
  t.match(await a.ballast('vrrp', 'handover'), /web +BACKUP/);
  t.strictSame(holders(VIP), ['b'], 'has moved the address when it returns');
  t.match(a.daemon.output, '(web) Reason: 198.18.0.2 has taken over', 'and let go of it only then');
  await eventually(
    t,
    'the client follows',
    () => ask(client, { address: VIP, port: 80, timeoutMs: 1000 }),
    'b',
  );
  await waitFor('a to leave b alone', async () =>
    /is not preempted: .* has handed over/.test((await statusOf(a)).reason),
  );
  await a.ballast('vrrp', 'resume');
  await until('a', VIP);
});

await t.test('an address that is added on one node first makes no second master', async (t) => {
  const before = takeoversOf(b);
  t.match(
    await a.reload(fileOf(a, block('virtual_ipaddress', ADDED))),
    `web: added address ${ADDED}/32 on eth0`,
  );
  await b.daemon.printed(/198.18.0.1 advertises other addresses: only 198.18.0.1 has 198.18.0.101/);
  const { advertsReceived } = await statusOf(b);
  await waitFor('five more adverts', async () => (await statusOf(b)).advertsReceived > advertsReceived + 4, {
    everyMs: 1000,
  });
  t.strictSame([holders(VIP, ADDED), takeoversOf(b)], [['a', 'a'], before]);
});

await t.test('a refused reload changes nothing', async (t) => {
  for (const [text, cause] of [
    [fileOf(a, 'interface eht0'), 'there is no interface eht0'],
    [fileOf(a).slice(0, -40), 'looks cut off'],
    ['global_defs {\n}\n', 'no vrrp_instance left'],
  ]) {
    t.match(await a.reload(text), cause);
    t.strictSame(holders(VIP, ADDED), ['a', 'a']);
  }
  await a.reload(fileOf(a));
  await until('', ADDED);
});

await t.test('a deleted address is put back', async () => {
  a.host.ip(`address del ${VIP}/24 dev eth0`);
  await until('a', VIP);
});

await t.test('a peer whose adverts are dropped is named, with the cause', async (t) => {
  await b.reload(fileOf(b).replace('secret1', 'secret2'));
  await until('ab', VIP);
  await a.daemon.printed(/the adverts of 198.18.0.2 are dropped: their auth_pass differs/);
  t.match(await a.ballast('status'), /dropped \d+ adverts? of 198.18.0.2: their auth_pass differs/);
  t.equal((await a.tryBallast('doctor')).status, 1);
  await b.reload(fileOf(b));
  await until('a', VIP);
  await a.daemon.printed(/resolved: \(web\) the adverts/);
  t.notMatch(a.daemon.output + b.daemon.output, 'secret');
});

await t.test('a flood of malformed packets is counted, and starves nothing', async (t) => {
  const sender = within(client, () => new RawIpSender(4, 112, 'eth0'));
  t.teardown(() => sender.close());
  const bodies = [
    Buffer.of(0x21),
    Buffer.of(0x21, 1, 200),
    Buffer.of(0x51, 1, ...randomBytes(18)),
    randomBytes(900).fill(9, 0, 2),
  ];
  const sends = bodies.map((body) =>
    sender.prepare({ source: '198.18.0.9', destination: '224.0.0.18', ttl: 255, body }),
  );
  const [before, { advertsReceived }] = [takeoversOf(b), await statusOf(b)];
  let rounds = 0;
  const flood = setInterval(() => {
    if (rounds++ < 1000) for (let count = 0; count < 25; count++) for (const send of sends) send();
  }, 10);
  // A sender is forgotten soon after its last packet, so the status must be one from during the flood.
  const afterFiveAdverts = async () => {
    const status = JSON.parse(await b.ballast('vrrp', 'status', '--json'));
    return status.instances[0].advertsReceived > advertsReceived + 4 && status;
  };
  const { instances, malformedPackets } = await waitFor('five more adverts', afterFiveAdverts, {
    everyMs: 1000,
  }).finally(() => clearInterval(flood));
  t.ok(instances[0].advertsDropped > 100 && malformedPackets > 100);
  t.match(instances[0].drops, [{ sender: '198.18.0.9' }]);
  t.strictSame([holders(VIP), takeoversOf(b)], [['a'], before]);
});

await t.test('a frozen daemon loses the address, and takes it back when it wakes', async () => {
  a.daemon.signal('SIGSTOP');
  await until('b', VIP);
  a.daemon.signal('SIGCONT');
  await until('a', VIP);
});

await t.test('after kill -9 the address does not stay behind', async (t) => {
  await a.daemon.stop('SIGKILL');
  await until('b', VIP);
  const alone = await b.tryBallast('vrrp', 'handover');
  t.match(alone, { status: 1, stderr: /no other node took over web, so this one stays master/ });
  t.strictSame(holders(VIP), ['b']);
});

await t.test('a stop keeps the address until the backup has it', async (t) => {
  await startA();
  await until('a', VIP);
  await waitFor('b to hear a', async () => (await statusOf(b)).state === 'backup');
  t.equal(await a.daemon.stop(), 0);
  t.strictSame(holders(VIP), ['b']);
});
