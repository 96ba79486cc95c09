// Three nodes that are set up with the commands of pcs alone.
import { chmodSync, copyFileSync, existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, LDIRECTORD_CF, VIP } from '#support/cluster.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { PASSWORD, powerSwitch, watchForTwins } from './power-switch.js';

const power = powerSwitch(t);
const cluster = await buildCluster(t, ['a', 'b', 'c']);
const { nodes, holders, serving } = cluster;
const [a, b, c] = nodes;
power.wire(nodes);
const twins = watchForTwins(t, nodes);
const isOn = async (t, name, what) => {
  await eventually(t, `only ${name} has the address ${what}`, holders, [name]);
  await eventually(t, `and ${name} serves`, serving, name);
};
const stateFile = ({ folder }) => join(folder, 'Dummy-helper.state');
const alerts = join(temporaryFolder(t), 'alerts');

await t.test('setting up', async (t) => {
  const members = nodes.flatMap(({ name, address }) => [name, `addr=${address}`]);
  await a.host.mustRun([
    ...BALLAST,
    'ha',
    'cluster',
    'setup',
    'web',
    ...members,
    'totem',
    'token=2400',
    '--config-dir',
    a.configDir,
  ]);
  for (const { configDir } of nodes) {
    writeFileSync(join(configDir, 'ldirectord.cf'), LDIRECTORD_CF);
    if (configDir === a.configDir) continue;
    for (const name of ['ha.cf', 'authkeys']) copyFileSync(join(a.configDir, name), join(configDir, name));
  }
  await cluster.start();

  // Alert agents run as hacluster.
  const agent = `${alerts}.sh`;
  writeFileSync(
    agent,
    '#!/bin/sh\necho "$CRM_alert_kind $CRM_alert_node $CRM_alert_rsc $CRM_alert_task $CRM_alert_rc" >>"$CRM_alert_recipient"\n',
  );
  writeFileSync(alerts, '');
  for (const [path, mode] of [
    [agent, 0o755],
    [alerts, 0o666],
    [join(alerts, '..'), 0o755],
  ])
    chmodSync(path, mode);
  await b.ha(
    `alert create path=${agent} id=journal`,
    `alert recipient add journal value=${alerts}`,
    'resource defaults update resource-stickiness=100',
    `resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24 --group web`,
    'resource create director ocf:heartbeat:ldirectord configfile=ldirectord.cf --group web',
    'resource create helper ocf:heartbeat:Dummy op monitor interval=1s meta migration-threshold=2 --group web',
    'constraint location web prefers a=50 b=20',
  );
  t.match(await c.ha('status'), /no fence device/, 'nothing starts without fencing');
  t.strictSame(holders(), []);
  await c.ballast(
    'ha',
    'stonith',
    'create',
    'power',
    'fence_test',
    'pcmk_host_list=a,b,c',
    `password=${PASSWORD}`,
    '--wait',
  );
  await isOn(t, 'a', 'at first');
  t.match(await c.ballast('status'), new RegExp(`${VIP}:80`), 'a standby serves the file too');
});

await t.test('a resource fails', async (t) => {
  rmSync(stateFile(a));
  await eventually(t, 'it is restarted in place', () => existsSync(stateFile(a)), true);
  await a.settled('a', 'b', 'c');
  t.match(await b.ha('resource failcount show helper'), /a: 1/);
  rmSync(stateFile(a));
  await isOn(t, 'b', 'once the threshold is reached');
  await waitFor('the alert', () => readFileSync(alerts, 'utf8').includes('resource a helper monitor 7'));
  await c.ha('resource cleanup helper');
  await c.settled('a', 'b', 'c');
  t.notMatch(await b.ha('resource failcount show helper'), /a: \d/);
  t.strictSame(holders(), ['b'], 'and it sticks there');
});

await t.test('standby, and a move', async (t) => {
  await c.ha('node standby b --wait');
  t.strictSame(holders(), ['a']);
  await c.ha('node unstandby b', 'resource move web c');
  await isOn(t, 'c', 'after the move');
});

await t.test('a changed parameter restarts the resource with the old one stopped', async (t) => {
  await a.ha('resource update vip ip=198.18.0.101 --wait');
  t.strictSame([holders(), holders('198.18.0.101')], [[], ['c']]);
  await a.ha(`resource update vip ip=${VIP} --wait`);
  await isOn(t, 'c', 'again');
});

await t.test('maintenance', async (t) => {
  await a.ha('property set maintenance-mode=true');
  await c.settled('a', 'b', 'c');
  rmSync(stateFile(c));
  await a.ha('node standby c --wait');
  t.strictSame([holders(), existsSync(stateFile(c))], [['c'], false], 'nothing is moved or repaired');
  await a.ha('node unstandby c', 'property set maintenance-mode=false');
  await eventually(t, 'until it ends', () => existsSync(stateFile(c)), true);
  await a.ha('resource cleanup', 'resource move web a');
  await isOn(t, 'a', 'after the move');
});

await t.test('the coordinator is lost', async (t) => {
  const { coordinator } = (await b.snapshot()).state;
  const [lost, [first, second]] = [
    nodes.find(({ name }) => name === coordinator),
    nodes.filter(({ name }) => name !== coordinator),
  ];
  await first.ha(`resource move web ${coordinator === 'a' ? 'b' : 'a'}`, `resource move web ${coordinator}`);
  lost.daemon.signal('SIGSTOP');
  await lost.daemon.exited;
  await isOn(t, first.name, 'after the fencing');
  t.strictSame(power.history(), [`reboot ${lost.name} by ${first.name}`]);
  await second.ha('property set cluster-name=changed-meanwhile');
  await lost.start();
  await lost.settled('a', 'b', 'c');
  t.match(await lost.ha('property config'), /changed-meanwhile/, 'it catches up');
});

await t.test('a partition', async (t) => {
  await a.ha('resource move web c');
  await isOn(t, 'c', 'before the cut');
  await a.ha('stonith update power password=wrong-secret-0815');
  await a.settled('a', 'b', 'c');
  c.link.cut();
  await eventually(t, 'without quorum c lets go, and without fencing nobody takes over', holders, []);
  t.match((await c.tryHa('node standby a')).stderr, /no quorum/);
  await waitFor('status to say why', async () =>
    /fencing of c failed \(power: login with \*\*\* refused\)/.test(await b.ha('status')),
  );
  t.strictSame(holders(), []);
  await b.ha(`stonith update power password=${PASSWORD}`);
  await c.daemon.exited;
  await isOn(t, 'a', 'after the fencing');
  t.match(power.history().slice(1), [/^reboot c by [ab]$/]);
});

await t.test('all along', async (t) => {
  t.strictSame(twins(), [], 'the address was never on two nodes');
  const shown = [
    ...nodes.map(({ daemon }) => daemon.output),
    await a.ha('status --full'),
    await a.ha('config'),
    await a.ballast('status', '--json'),
  ];
  t.notMatch(shown.join('\n'), new RegExp(`${PASSWORD}|wrong-secret`), 'no password was shown');
  t.match(readFileSync(alerts, 'utf8'), /fencing c {2}reboot 0/);
  t.notMatch(shown.join('\n'), /internal error/);
});
