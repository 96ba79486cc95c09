// Debian's resource and fence agents, as they are installed.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, CLIENT, PATIENT_TIMES, VIP } from '#support/cluster.js';
import { eventually } from '#support/wait.js';

const { nodes, write, start, holders } = await buildCluster(t, ['a', 'b'], { crossover: true });
const [a, b] = nodes;
write({ 'ha.cf': `${PATIENT_TIMES}node a b\nbcast eth1\ncrm on\n` });
await start();
await a.ha('property set stonith-enabled=false');
const attribute = async (node, name) =>
  (await a.snapshot()).state.nodes.find((each) => each.name === node).attributes[name];

await t.test('ocf:pacemaker:ping moves an address to the connected node', async (t) => {
  await a.ha(
    `resource create reach ocf:pacemaker:ping host_list=${CLIENT} multiplier=10 dampen=1s attempts=1 timeout=1 op monitor interval=2s clone`,
    `resource create vip IPaddr2 ip=${VIP} cidr_netmask=24`,
    'constraint location vip prefers a=100',
    'constraint location vip rule score=-INFINITY pingd lt 1 or not_defined pingd',
  );
  await eventually(
    t,
    'attrd_updater sets pingd',
    () => Promise.all(['a', 'b'].map((node) => attribute(node, 'pingd'))),
    ['10', '10'],
  );
  await eventually(t, 'a is preferred', holders, ['a']);
  a.link.cut();
  await eventually(t, 'b takes over', holders, ['b']);
  t.equal(await attribute('a', 'pingd'), '0');
  a.link.mend();
  await a.ha('resource delete vip', 'resource delete reach');
  await eventually(t, 'a stop deletes the attribute', () => attribute('b', 'pingd'), undefined);
});

await t.test('ocf:pacemaker:Stateful is promoted by the score that it sets', async (t) => {
  await a.ha('resource create db ocf:pacemaker:Stateful promotable');
  await eventually(
    t,
    'one instance is promoted',
    async () => (await b.placesOf('db')).join('').replace(/[ab]/g, '.').split('').sort().join(''),
    '*..',
  );
  const promoted = (await b.placesOf('db')).find((place) => place.endsWith('*'))[0];
  await eventually(t, 'crm_attribute has set its score', () => attribute(promoted, 'master-db'), '10');
  await b.ha(`node standby ${promoted}`);
  await eventually(t, 'the other takes its place', () => a.placesOf('db'), [promoted === 'a' ? 'b*' : 'a*']);
  await b.ha('resource delete db', `node unstandby ${promoted}`);
});

await t.test('a device that only cycles the power draws a warning', async (t) => {
  const { stderr } = await a.tryHa('stonith create ipmi fence_ipmilan ip=127.0.0.1 method=cycle --disabled');
  t.match(stderr, /may report success before the power is off/);
  t.match((await a.snapshot()).notices.join(), /ipmi has method=cycle/);
  await a.ha('stonith delete ipmi');
});

await t.test("a fence agent's failure is shown by its cause", async (t) => {
  await a.ha('stonith create ipmi fence_ipmilan pcmk_host_list=a --force');
  t.ok(await a.daemon.printed(/ipmi: start failed.*You have to enter fence address/));
  await a.ha('stonith delete ipmi');
});

await t.test('fence_dummy is used after a level that fails', async (t) => {
  // A coordinator that is fenced may be gone before it has answered.
  const [survivor, victim] = (await a.snapshot()).state.coordinator === 'a' ? [a, b] : [b, a];
  const { name } = victim;
  const status = join(survivor.folder, 'power');
  writeFileSync(status, 'on');
  await survivor.ha(
    `stonith create broken fence_dummy type=fail power_timeout=1 pcmk_host_list=${name} pcmk_off_retries=1`,
    `stonith create working fence_dummy status_file=${status} pcmk_host_list=${name}`,
    `stonith level add 1 ${name} broken`,
    `stonith level add 2 ${name} working`,
    `stonith fence ${name} --off`,
  );
  t.equal(readFileSync(status, 'utf8'), 'off');
  await survivor.daemon.printed(new RegExp(`off of ${name} by ${survivor.name} succeeded through working`));
  const failure = `the fence device broken failed on ${survivor.name} when it was used for ${name}`;
  t.match(survivor.daemon.output, failure);
  t.match(survivor.daemon.output, 'succeeded through working, but broken failed: ');
  t.match(await survivor.ha('status'), failure);
  t.equal(await victim.daemon.exited, 100, 'a node that finds itself fenced and alive stops');
  await survivor.ha('stonith cleanup broken');
  t.notMatch(await survivor.ha('status'), failure);
});
