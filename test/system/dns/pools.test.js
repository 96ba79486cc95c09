// Pools from real Consul and CoreDNS, with traffic through the proxy.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { replaceFile } from '#support/daemon.js';
import { BALLAST, run, start, temporaryFolder } from '#support/process.js';
import { openClient, serveName, tally } from '#support/traffic.js';
import { eventually } from '#support/wait.js';
import { condaPrefix } from '../../../scripts/packages.js';
import { isolatedHost, withNameFiles } from './machine.js';

const DNS = '127.0.53.1';
const SERVICE = { address: '127.0.0.1', port: 80 };
const CHECKS = [
  'scheduler=wrr',
  'service=http',
  'request="/health"',
  'checkinterval=200ms',
  'negotiatetimeout=20',
];
const virtual = (address, ...lines) => `virtual=${address}\n${lines.map((line) => `\t${line}\n`).join('')}`;

/** A machine whose only DNS server is at `DNS`, and Ballast's commands on it. */
function director(t) {
  const [host, folder] = [isolatedHost(t), temporaryFolder(t)];
  const command = withNameFiles(t, host, { resolv: `nameserver ${DNS}\nsearch corp.test\n` });
  const [config, state] = [join(folder, 'config'), ['--state-dir', join(folder, 'state')]];
  const ballast = (...args) => run([...BALLAST, ...args, ...state]);
  const offline = (verb, text) => {
    writeFileSync(join(folder, 'offline'), text);
    return run(command([...BALLAST, verb, join(folder, 'offline')]));
  };
  return {
    host,
    folder,
    ballast,
    offline,
    planned: async (text) => (await offline('plan', text)).stdout.match(/(?<=-r ).*/g),
    async start(text) {
      writeFileSync(config, text);
      const daemon = start(t, command([...BALLAST, 'run', config, '--dataplane', 'proxy', ...state]));
      await daemon.printed(/\[director\] running/);
      return daemon;
    },
    serves: (what, expected) => {
      const count = Object.values(expected).reduce((sum, each) => sum + each);
      return eventually(t, what, () => tally(host, SERVICE, count), expected);
    },
  };
}

t.test('CoreDNS', async (t) => {
  const { host, folder, ballast, offline, planned, start, serves } = director(t);
  const [a, b] = await Promise.all(
    [...'abcd'].map((name, index) =>
      serveName(t, host, name, { port: 8001 + index, addresses: [`127.0.1.${index + 1}`] }),
    ),
  );
  let serial = 0;
  const publish = (...records) => {
    const hosts = [...'abcd'].map((name, index) => `${name} A 127.0.1.${index + 1}`);
    const all = ['all A 127.0.1.2', 'all A 127.0.1.1', 'all AAAA 2001:db8::1', 'two SRV 0 7 80 all'];
    const srv = records.map((record) => `_http._tcp SRV ${record}`);
    const lines = [
      '$ORIGIN corp.test.',
      '$TTL 1',
      `@ SOA ns admin ${++serial} 60 60 60 1`,
      ...hosts,
      ...all,
      ...srv,
    ];
    replaceFile(join(folder, 'zone'), `${lines.join('\n')}\n`);
  };
  const RECORDS = ['10 3 8001 a', '10 0 8002 b', '20 2 8003 c'];
  publish(...RECORDS);
  writeFileSync(
    join(folder, 'Corefile'),
    `corp.test {\n bind ${DNS}\n file zone {\n reload 200ms\n }\n loadbalance\n}\n`,
  );
  const startDns = async () => {
    const coredns = host.start([join(condaPrefix('coredns=1.8'), 'bin/coredns')], { cwd: folder });
    await coredns.printed(/CoreDNS-/);
    return coredns;
  };
  const coredns = await startDns();

  const config = virtual('127.0.0.1:80', 'pool="dns+srv://_http._tcp" masq', 'poolguard=0.5', ...CHECKS);
  const pybal = (url) =>
    `[web]\nprotocol = tcp\nip = 192.0.2.1\nport = 80\nscheduler = wrr\nconfig = ${url}\n`;
  t.strictSame(await planned(config), ['127.0.1.1:8001 -m -w 3', '127.0.1.2:8002 -m -w 1']);
  t.strictSame(await planned(pybal('dns://all:80')), ['127.0.1.1:80 -g -w 10', '127.0.1.2:80 -g -w 10']);
  t.strictSame(await planned(pybal('dns+srv://two')), ['127.0.1.1:80 -g -w 7', '127.0.1.2:80 -g -w 7']);
  t.strictSame(await planned(virtual('[2001:db8::80]:80', 'pool=dns://all:81 masq').replace('=', '6=')), [
    '[2001:db8::1]:81 -m -w 10',
  ]);
  for (const text of [pybal('dns://all:81'), virtual('192.0.2.1:80', 'pool=dns://all:81')])
    t.match((await offline('check', text)).stderr, /:[26]: .*gate cannot change the port/);
  t.match(await offline('plan', pybal('dns://typo.corp.test.:80')), {
    status: 2,
    stderr: /:1: .*no such host/,
  });
  const probed = await offline('probe', config);
  t.strictSame(
    [probed.status, probed.stdout.match(/\w\.corp\.test:\d+/g)],
    [0, ['a.corp.test:8001', 'b.corp.test:8002', 'c.corp.test:8003']],
  );

  let daemon = await start(config);
  await serves('the lowest priority, by weight', { a: 6, b: 2 });
  t.match(
    (await ballast('status', 'c.corp.test')).stdout,
    /standby with SRV priority 20, while priority 10 has/,
  );
  t.equal((await ballast('pool', 'c.corp.test', '--wait')).status, 0, 'a standby counts as back in');
  a.healthy = b.healthy = false;
  await serves('the next, when it is down', { c: 4 });
  await daemon.printed(
    /c\.corp\.test:8003 \(enabled\/up\/pooled\): pooled with SRV priority 20, as no lower/,
  );
  a.healthy = b.healthy = true;
  await serves('and back', { a: 6, b: 2 });

  publish('10 1 8004 d');
  await daemon.printed(/takes out 3 of 3 servers at once, more than the guard/);
  await serves('the guard refuses', { a: 6, b: 2 });
  publish('10 1 8001 a', '20 2 8003 c', '10 1 8004 d');
  await serves('an edit of the zone', { a: 4, d: 4 });

  await coredns.stop('SIGKILL');
  await daemon.printed(/the DNS server cannot be reached; keeping the last good pool of 3 servers/);
  await serves('while DNS is down', { a: 4, d: 4 });
  await daemon.stop();
  daemon = await start(config);
  await serves('and after a restart, still by priority', { a: 4, d: 4 });
  publish('10 1 8001 a', '5 2 8003 c', '10 1 8004 d');
  await startDns();
  await serves('DNS is back, with a new priority', { c: 4 });
  await daemon.printed(/c\.corp\.test \(127\.0\.1\.3:8003\) priority 20 -> 5/);
});

t.test('Consul', async (t) => {
  const { host, planned, start, serves } = director(t);
  const options = ['-dev', '-node=n1', `-client=${DNS}`, '-dns-port=53'];
  const consul = host.start([
    join(condaPrefix('consul=1.7'), 'bin/consul'),
    'agent',
    ...options,
    '-log-level=info',
  ]);
  await consul.printed(/Synced node info/);
  const put = async (path, body) => {
    const createConnection = () => openClient(host, { address: DNS, port: 8500 }).socket;
    const sent = request({ createConnection, method: 'PUT', path: `/v1/agent/service/${path}` });
    const [response] = await once(sent.end(JSON.stringify(body)), 'response');
    sent.destroy();
    if (response.statusCode !== 200) throw new Error(`Consul answered ${path} with ${response.statusCode}`);
  };
  const register = (Name, ID, Address, Port, Passing) =>
    put('register', { Name, ID, Address, Port, Weights: { Passing, Warning: 1 } });

  // Over UDP, Consul gives three records without EDNS, and what fits with it. It marks neither as truncated.
  let registered = 0;
  for (const count of [4, 12, 150]) {
    while (registered < count)
      await register('big', `big${++registered}`, `127.0.2.${registered}`, 9000 + registered, 1);
    for (const url of ['dns://big.service.consul:80', 'dns+srv://big.service.consul']) {
      const size = async () => (await planned(virtual('192.0.2.1:80', `pool="${url}" masq`)))?.length;
      await eventually(t, `${url} lists all ${count}`, size, count, { everyMs: 500 });
    }
  }

  for (const [index, name] of [...'ab'].entries()) {
    await serveName(t, host, name, { port: 8001 + index, addresses: ['127.0.1.1'] });
    await register('web', name, '127.0.1.1', 8001 + index, 1 + 2 * index);
  }
  const daemon = await start(
    virtual('127.0.0.1:80', 'pool="dns+srv://_web._tcp.service.consul" masq', ...CHECKS),
  );
  await serves('two instances on one machine', { a: 2, b: 6 });
  await put('maintenance/b?enable=true');
  await serves('one is in maintenance', { a: 8 });
  const from = daemon.output.length;
  await put('deregister/a');
  await daemon.printed(/keeping the last good pool of 1 server/, { from });
  await serves('none is left, so the last list stays', { a: 8 });
  await put('maintenance/b?enable=false');
  await serves('one is back', { b: 8 });
});
