// What one node does as master, and for its trackers and hooks.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { createInterface } from 'node:readline';
import t from 'tap';
import { bindService } from '#src/dataplane/proxy/bind.js';
import { runDaemon } from '#support/daemon.js';
import { start } from '#support/process.js';
import { ask, serveName, within } from '#support/traffic.js';
import { block, instance } from '#support/vrrp/conf.js';
import { buildSite, GLOBALS } from '#support/vrrp/site.js';
import { eventually, waitFor } from '#support/wait.js';

const VIP = '198.18.0.100';
const QUICK = ['version 3', 'advert_int 0.1'];
const linesOf = (path) => (existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : []);

async function startAlone(t, fileOf, ...flags) {
  const { machines, ...site } = buildSite(t, ['a']);
  const [a] = machines;
  a.write(fileOf(a));
  await a.start('ballast', ...flags);
  return { a, ...site };
}

t.test('addresses, routes and rules are those that keepalived makes, and go with a fault', async (t) => {
  const { machines, until } = buildSite(t);
  const [a, b] = machines;
  const addresses = [
    `${VIP}/24 label eth0:1 brd +`,
    '198.19.5.1',
    '198.19.6.1/24 dev side scope link noprefixroute',
  ];
  const routes = [
    '198.19.0.0/24 via 198.18.0.9 dev eth0 metric 5 table 7',
    `src ${VIP} to 198.19.1.0/24 gw 198.18.0.9`,
    'blackhole 198.19.2.0/24',
    '198.19.3.0/24 dev side scope link mtu 1400',
    'default table 8 nexthop via 198.18.0.8 dev eth0 weight 2 nexthop via 198.18.0.9 dev eth0',
    '2001:db8:7::/64 via 2001:db8::9 dev eth0',
  ];
  const rules = [
    `from ${VIP} table 7`,
    'to 198.19.0.0/24 fwmark 3/15 iif eth0 table 8 priority 99',
    'not from 2001:db8:7::/64 priority 40000 prohibit',
  ];
  const text = instance(
    'web',
    1,
    addresses,
    QUICK,
    block('virtual_ipaddress_excluded', '2001:db8:5::1'),
    block('virtual_routes', routes),
    block('virtual_rules', rules),
  );
  const stateOf = ({ host }) =>
    [
      '-4 -o address show to 198.18.0.100',
      '-o address show to 198.19.0.0/16',
      '-o address show to 2001:db8:5::1',
    ]
      .concat('route show table all proto 18', '-6 route show table all proto 18', 'rule', '-6 rule')
      .map((line) =>
        execFileSync('ip', ['-n', host.name, ...line.split(' ')], { encoding: 'utf8' }).replace(
          /^\d+: | dynamic|\\.*/gm,
          '',
        ),
      )
      .join('');
  for (const machine of machines) {
    machine.link.cut();
    machine.host.ip('link add side type veth peer name far', 'link set side up', 'link set far up');
    machine.write(text);
  }
  const before = stateOf(a);
  await Promise.all([a.start('ballast'), b.start('keepalived')]);
  await until('ab', VIP);
  await waitFor('keepalived to finish', () => stateOf(b).includes('prohibit'));
  await eventually(t, 'as master', () => stateOf(a), stateOf(b));
  a.host.ip('route del blackhole 198.19.2.0/24', 'rule del priority 99');
  await eventually(t, 'what is deleted is put back', () => stateOf(a), stateOf(b));
  a.host.ip('link set far down');
  await eventually(t, "after a fault of an address's interface", () => stateOf(a), before);
});

t.test('hooks run in order with their arguments, and the fifo gets the same', async (t) => {
  const { a, until } = await startAlone(t, (a) => {
    // The hook of the first state ends only when the test lets it, by which time there have been two more.
    const wait = `while [ ! -e ${a.path('go')} ] && [ $4 = BACKUP ]; do sleep 0.1; done`;
    const hook = a.script('hook', `${wait}; echo "$*" >> ${a.path('$2')}`);
    const reader = a.script('reader', `cat "$1" >> ${a.path('fifo.log')}`);
    return [
      block(
        'global_defs',
        'script_user root',
        `notify_fifo ${a.path('fifo')}`,
        `notify_fifo_script ${reader}`,
      ),
      block('track_file gate', `file ${a.path('gate')}`, 'weight 0', 'init_file 0'),
      instance(
        'web',
        1,
        VIP,
        QUICK,
        `notify "${hook} own"`,
        block('track_file', 'gate'),
        `notify_master "/usr/bin/touch ${a.path('is-master')}"`,
      ),
      block('vrrp_sync_group all', block('group', 'web'), `notify "${hook} own"`),
    ].join('');
  });
  await until('a', VIP);
  writeFileSync(a.path('gate'), '1\n');
  await until('', VIP);
  writeFileSync(a.path('go'), '');
  const states = ['BACKUP', 'MASTER', 'FAULT', 'STOP'];
  await waitFor(
    'the hooks',
    () => linesOf(a.path('GROUP')).length + linesOf(a.path('INSTANCE')).length === 6,
  );
  await a.daemon.stop();
  await eventually(
    t,
    'of the instance',
    () => linesOf(a.path('INSTANCE')),
    states.map((state) => `own INSTANCE web ${state} 100`),
  );
  await eventually(
    t,
    'of the group',
    () => linesOf(a.path('GROUP')),
    states.map((state) => `own GROUP all ${state} 0`),
  );
  t.ok(existsSync(a.path('is-master')));
  t.strictSame(
    linesOf(a.path('fifo.log')),
    states.flatMap((state) => [`INSTANCE "web" ${state} 100`, `GROUP "all" ${state} 0`]),
  );
  t.notOk(existsSync(a.path('fifo')));
});

t.test('scripts, processes and interfaces are tracked', async (t) => {
  const program = `tracked${process.pid}`;
  const { a, until } = await startAlone(t, (a) => {
    a.host.ip('link add side type veth peer name far', 'link set side up', 'link set far up');
    const script = a.script('check', `[ -e ${a.path('hang')} ] && exec sleep 100; [ "$(id -un)" = nobody ]`);
    chmodSync(a.folder, 0o755);
    return [
      GLOBALS,
      block(
        'vrrp_script check',
        `script ${script}`,
        'interval 0.2',
        'timeout 3',
        'user nobody',
        'weight 10',
        'rise 2',
      ),
      block('vrrp_track_process worker', `process ${program}`, 'weight 20'),
      instance(
        'web',
        1,
        VIP,
        QUICK,
        block('track_script', 'check'),
        block('track_process', 'worker'),
        block('track_interface', 'side weight -5'),
      ),
    ].join('');
  });
  const priority = () =>
    Number([...a.daemon.output.matchAll(/effective priority from \d+ to (\d+)/g)].at(-1)?.[1]);
  await eventually(t, 'a script that passes as its user', priority, 110);
  copyFileSync('/bin/sleep', a.path(program));
  const worker = start(t, [a.path(program), '300']);
  await eventually(t, 'a process that starts', priority, 130);
  a.host.ip('link set far down');
  await eventually(t, 'an interface that goes down', priority, 125);
  await worker.stop();
  await eventually(t, 'a process that ends', priority, 105);
  writeFileSync(a.path('hang'), '');
  await eventually(t, 'a script that hangs', priority, 95);
  t.match(await a.ballast('vrrp', 'status'), 'script check (weight 10) is failing: timed out after 3s');
  rmSync(a.path('hang'));
  await eventually(t, 'and recovers', priority, 105);
  await until('a', VIP);
});

t.test('vrrp_strict drops what is sent to the address, and a virtual MAC answers for it', async (t) => {
  const fileOf = (...globals) =>
    block('global_defs', globals) + instance('web', 7, `${VIP}/24`, QUICK, 'use_vmac');
  const { a, client, until } = await startAlone(t, () => fileOf('vrrp_strict'));
  await serveName(t, a.host, 'a');
  const answer = () => ask(client, { address: VIP, port: 80, timeoutMs: 1000 }).catch(() => 'none');
  await until('a', VIP);
  t.equal(await answer(), 'none');
  await a.daemon.stop('SIGKILL');
  a.write(fileOf());
  await a.start('ballast');
  await eventually(t, 'the next daemon removes the rules', answer, 'a');
  t.match(client.ip(`neighbour show ${VIP}`), '00:00:5e:00:01:07');
  await a.daemon.stop();
  t.notMatch(a.host.ip('link show'), 'vrrp.7');
});

t.test("the machine's only address is never taken away, even if it is the virtual one", async (t) => {
  const { a } = await startAlone(t, ({ address }) => instance('own', 1, `${address}/24`, 'state MASTER'));
  await a.daemon.printed(/Entering MASTER STATE/);
  await a.daemon.stop();
  t.match(a.host.ip('address show eth0'), /inet 198.18.0.1\/24 .*\n +valid_lft forever/);
});

t.test('a hung daemon gives the address up', async (t) => {
  const { machines, until } = buildSite(t, ['a']);
  const [a] = machines;
  const hang = `import { existsSync } from 'node:fs';
    process.on('SIGWINCH', () => { while (!existsSync('${a.path('wake')}')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100); });`;
  writeFileSync(a.path('hang.mjs'), hang);
  const daemon = await runDaemon(t, instance('web', 1, VIP, QUICK), {
    host: a.host,
    nodeOptions: ['--import', a.path('hang.mjs')],
  });
  await until('a', VIP);
  daemon.signal('SIGWINCH');
  await until('', VIP);
  writeFileSync(a.path('wake'), '');
  await daemon.printed(/Entering MASTER STATE.*Entering MASTER STATE/s);
  t.match(daemon.output, 'Entering FAULT STATE: the daemon has stood still for 10s');
});

t.test('a restart keeps the address, and runs no hook of a backup', async (t) => {
  const { machines, until, holders } = buildSite(t, ['a']);
  const [a] = machines;
  const text = instance(
    'web',
    1,
    VIP,
    'version 3',
    'advert_int 0.4',
    'down_timer_adverts 100',
    'priority 255',
  );
  const first = await runDaemon(t, text, { host: a.host });
  await until('a', VIP);
  await first.stop('SIGUSR2');
  t.strictSame(holders(VIP), ['a']);
  const second = await runDaemon(t, text.replace('255', '100'), { host: a.host, folder: first.folder });
  await second.printed(/Entering MASTER STATE: its addresses were in place/);
  t.notMatch(second.output, 'BACKUP');
});

t.test('mail is sent for each state', async (t) => {
  let received = '';
  const { a } = await startAlone(t, (a) => {
    const server = createServer((socket) => {
      socket.on('error', () => {}).write('220 test\r\n');
      let isInBody = false;
      createInterface({ input: socket })
        .on('error', () => {})
        .on('line', (line) => {
          if (isInBody && line !== '.') return void (received += `${line}\n`);
          isInBody = line === 'DATA';
          socket.write(isInBody ? '354 go on\r\n' : '250 ok\r\n');
        });
    });
    server.listen({ fd: within(a.host, () => bindService('tcp', { address: '127.0.0.1', port: 25 })).fd });
    t.teardown(() => void server.close());
    const globals = block(
      'global_defs',
      'router_id east',
      'smtp_server 127.0.0.1',
      block('notification_email', 'ops@example.org'),
    );
    return globals + instance('web', 1, VIP, QUICK, 'smtp_alert');
  });
  await waitFor('the mail', () => received.includes('MASTER'));
  t.match(received, /^Subject: \[east\] VRRP Instance web - Entering MASTER state$/m);
  await a.daemon.stop();
});
