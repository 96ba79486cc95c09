// What Wikimedia's LVS page has an operator do, on two directors with real IPVS behind a real router.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { appendFileSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { hostname } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { bindService } from '#src/dataplane/proxy/bind.js';
import { startBird } from '#support/bgp/bird.js';
import { buildSite, LOCAL_ASN, PATIENT_BFD, ROUTER, VIP } from '#support/bgp/site.js';
import { poolLines } from '#support/pools.js';
import { BALLAST, mustRun, temporaryFolder } from '#support/process.js';
import { ask, serveName, tally, within } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

assert.equal(hostname(), 'lab', 'this test edits /etc/hosts, so it runs only in the lab guest');
await mustRun(['modprobe', '--all', 'veth', 'bridge']);
const { client, router, addMachine, nextHops } = await buildSite(t);
const folder = temporaryFolder(t);
const [poolFile, pybal] = [join(folder, 'web'), join(folder, 'pybal')];
const SERVICE = `${VIP.address}:80`;
const ALL = { 'fe1.test': 40, 'fe2.test': 40 };
symlinkSync(BALLAST[1], pybal);
writeFileSync(poolFile, poolLines(ALL));

const configServer = createServer((_, response) => response.end(readFileSync(poolFile)));
configServer.listen({
  fd: within(router, () => bindService('tcp', { address: ROUTER.address, port: 80 })).fd,
});
await once(configServer, 'listening');
t.teardown(() => configServer.close().closeAllConnections());

/** Directors and servers alike have the service address on loopback, and keep quiet about it. */
async function addHolder(name) {
  const machine = await addMachine(name);
  machine.host.sysctl('net.ipv4.conf.all.arp_ignore=1', 'net.ipv4.conf.all.arp_announce=2');
  machine.host.configure('lo', [`${VIP.address}/32`]);
  appendFileSync('/etc/hosts', `\n${machine.address} ${name}.test\n`);
  return machine;
}

const servers = [await addHolder('fe1'), await addHolder('fe2')];
for (const { host, name } of servers) {
  // Only a check of /health fails, which stands for a URL that the servers do not have.
  (await serveName(t, host, name)).healthy = false;
}

async function addDirector(name, med) {
  const { host, address } = await addHolder(name);
  const [conf, stateDir] = [join(folder, `${name}.conf`), join(folder, name)];
  const ipvsadm = (line) => host.ipvsadm(line);
  const director = {
    host,
    address,
    ipvsadm,
    async pooled() {
      const table = await ipvsadm('-Sn');
      return servers
        .filter((server) => table.includes(`-r ${server.address}:80 -g -w 40`))
        .map((each) => each.name);
    },
    start(path) {
      writeFileSync(
        conf,
        `[global]\nbgp = yes\nbgp-local-asn = ${LOCAL_ASN}\nbgp-peer-address = ${ROUTER.address}\nbgp-med = ${med}\n` +
          `instrumentation = yes\n[web]\nprotocol = tcp\nip = ${VIP.address}\nport = 80\nscheduler = wrr\n` +
          `config = http://${ROUTER.address}/pybal/web\ndepool-threshold = .5\n` +
          `monitors = [ 'ProxyFetch', 'IdleConnection' ]\nproxyfetch.url = [ 'http://www.test${path}' ]\n` +
          'proxyfetch.interval = 1\nproxyfetch.timeout = 30\n',
      );
      director.daemon = host.start([process.execPath, pybal, '-c', conf, '--state-dir', stateDir]);
    },
    /** The page follows the init script's stop with a kill -9. */
    async stop() {
      director.daemon.signal('SIGTERM');
      await director.daemon.stop('SIGKILL');
    },
    async logs(t, line, from = 0) {
      const literal = line.replace(/[[\]().]/g, '\\$&').replace('0\\.006', '\\d+\\.\\d{3}');
      t.ok(await director.daemon.printed(new RegExp(literal), { from }), line);
    },
  };
  return director;
}

const [standby, active] = [await addDirector('lvs3', 100), await addDirector('lvs4', 0)];
const neighbors = [standby, active].map(({ address }) => ({ address, asn: LOCAL_ASN }));
const bird = await startBird(t, router, { asn: ROUTER.asn, neighbors, bfd: PATIENT_BFD });
for (const director of [standby, active]) director.start('/old');

const answers = () => tally(client, { address: VIP.address, port: 80 }, 4);
const routedTo = (t, what, { address }) => eventually(t, what, () => nextHops(VIP.address), [address]);
const bothHave = (t, what, names) =>
  eventually(t, what, () => Promise.all([standby.pooled(), active.pooled()]), [names, names], {
    everyMs: 200,
  });

t.test('pool or depool hosts', async (t) => {
  await bothHave(t, 'at the start', ['fe1', 'fe2']);
  await routedTo(t, 'the lower MED is active', active);
  t.strictSame(await answers(), { fe1: 2, fe2: 2 });

  writeFileSync(poolFile, poolLines({ ...ALL, 'fe1.test': -40 }));
  await bothHave(t, 'a disabled host is not pooled', ['fe2']);
  await active.logs(t, '[ProxyFetch] fe1.test (disabled/up/not pooled): Fetch successful, 0.006 s');
  t.strictSame(await answers(), { fe2: 4 });

  writeFileSync(poolFile, `#${poolLines(ALL)}`);
  await active.logs(t, 'Removing server fe1.test');
  const listed = await ask(active.host, { address: '127.0.0.1', port: 9090 }, '/pools/web');
  t.equal(listed, 'fe2.test:\tenabled/up/pooled\n', 'a commented one is forgotten');

  writeFileSync(poolFile, poolLines(ALL));
  await bothHave(t, 'pooled again', ['fe1', 'fe2']);
  await active.ipvsadm(`-d -t ${SERVICE} -r fe2.test`);
  await active.logs(t, 'removed with ipvsadm');
  t.strictSame(await answers(), { fe1: 4 }, 'an emergency removal holds');
  active.daemon.signal('SIGHUP');
  await bothHave(t, 'back in sync', ['fe1', 'fe2']);
});

t.test('deploy a change that fails, on the standby', async (t) => {
  await standby.logs(t, '[ProxyFetch] fe2.test (enabled/up/pooled): Fetch successful, 0.006 s');
  await standby.stop();
  standby.start('/health');
  const [, kept] = await standby.daemon.printed(
    /Could not depool server (fe\d).test because of too many down!/,
  );
  const gone = servers.find(({ name }) => name !== kept);
  // The first result may come before the table is read, and so before the server is known to be pooled.
  const server = String.raw`${gone.name}\.test \(enabled/up/(not )?pooled\)`;
  for (const line of [
    String.raw`\[ProxyFetch\] ${server}: Fetch failed, \d+\.\d{3} s`,
    `Monitoring instance ProxyFetch reports server ${server} down: 503`,
  ]) {
    t.ok(await standby.daemon.printed(new RegExp(line)), line);
  }
  for (const line of [
    `['-d -t ${SERVICE} -r ${gone.address}:80']`,
    `[ProxyFetch] ${gone.name}.test (enabled/partially up/not pooled): Fetch failed, 0.006 s`,
    `[ProxyFetch] ${kept}.test (enabled/partially up/pooled): Fetch failed, 0.006 s`,
  ]) {
    await standby.logs(t, line);
  }
  t.strictSame(await standby.pooled(), [kept]);
  t.notMatch(standby.daemon.output, /Fetch successful/);
  t.strictSame(await answers(), { fe1: 2, fe2: 2 }, 'clients notice nothing');
});

t.test('deploy a change that works, on the standby and then on the active host', async (t) => {
  const deploy = async (director, whileStopped) => {
    const addresses = () => director.host.ip('address show').match(/inet \S+/g);
    const before = addresses();
    await director.stop();
    await whileStopped?.();
    director.start('/new');
    for (const { name } of servers) {
      await director.logs(t, `New enabled server ${name}.test, weight 40`);
      await director.logs(t, `[ProxyFetch] ${name}.test (enabled/up/pooled): Fetch successful, 0.006 s`);
    }
    t.strictSame(addresses(), before, 'every address is still there');
    await eventually(t, 'it announces', async () => Object.keys(await bird.routes(director.address)), [
      `${VIP.address}/32`,
    ]);
  };
  await deploy(standby);
  await deploy(active, async () => {
    await routedTo(t, 'traffic fails over', standby);
    t.strictSame(await answers(), { fe1: 2, fe2: 2 });
  });
  // The connection may be made before the table is read, and so before the server is known to be pooled.
  await active.daemon.printed(
    /\[IdleConnection\] fe1\.test \(enabled\/up\/(not )?pooled\): Connection established\./,
  );
  await routedTo(t, 'and back', active);
  t.strictSame(await answers(), { fe1: 2, fe2: 2 });
  t.notMatch(active.daemon.output, /\['-/, 'the restart wrote nothing to the table');
});
