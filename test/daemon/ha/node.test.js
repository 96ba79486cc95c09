// A cluster of one node on loopback, which needs no root.
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { managerService } from '#src/daemon/ha/manager-service.js';
import { makeLog } from '#src/util/log.js';
import { clusterNode } from '#support/cluster.js';
import { freePort, run } from '#support/process.js';
import { FENCE_AGENT, primitive, Site } from '#support/simulation/site.js';

const haCf = async () =>
  `udpport ${await freePort()}\nucast lo 127.0.0.1\nnode a\nkeepalive 1\ndeadtime 30\nrealtime off\n`;

t.test('a node keeps its configuration, serves the files of its directors, and shows itself', async (t) => {
  const [port, listen] = [await freePort(), `127.0.0.1:${await freePort()}`];
  const node = clusterNode(t, 'a', { args: ['--dataplane', 'proxy', '--listen', listen] });
  const logfile = join(node.folder, 'ha-log');
  node.write({ 'ha.cf': `${await haCf()}crm on\nlogfile ${logfile}\n`, 'web.cf': 'virtual=nonsense\n' });
  await node.start();
  await node.ha(
    'property set stonith-enabled=false',
    'resource create web ocf:heartbeat:ldirectord configfile=web.cf',
  );
  await node.daemon.printed(/web: start failed on a: invalid parameter \(.*web.cf:1: /);
  node.write({ 'web.cf': `virtual=127.0.0.1:${port}\n\treal=127.0.0.1:1 masq\n\tchecktype=on\n` });
  node.daemon.signal('SIGHUP');
  await node.daemon.printed(/web started/);
  const metrics = await (await fetch(`http://${listen}/metrics`)).text();
  t.match(metrics, /^ballast_cluster_quorate 1$/m);
  t.match(metrics, /^ballast_cluster_resource\w*\{.*"web".*\} 1$/m);

  const tool = async (line) => {
    const [name, ...args] = line.split(' ');
    const env = { BALLAST_STATE_DIR: node.stateDir, OCF_RESOURCE_INSTANCE: 'db' };
    const { status, stdout } = await run([join(node.stateDir, 'cluster/bin', name), ...args], { env });
    return status === 0 ? stdout.trim() : status;
  };
  await tool('crm_attribute --promotion -v -5');
  await tool('crm_attribute -N a -n site -v north');
  const answers = [
    'attrd_updater -Q -n master-db',
    'crm_attribute -q -l forever -n site',
    'crm_master -q -G',
  ].map(tool);
  t.strictSame(await Promise.all(answers), ['name="master-db" host="a" value="-5"', 'north', 105]);

  t.equal(await node.daemon.stop(), 0);
  t.match(readFileSync(logfile, 'utf8'), /web stopped/);
  t.equal(statSync(join(node.stateDir, 'cluster/config.json')).mode & 0o777, 0o600);
  await node.start();
  await node.daemon.printed(/web started/);
});

t.test('with haresources, a bad service file refuses the start', async (t) => {
  const node = clusterNode(t, 'a');
  node.write({
    'ha.cf': await haCf(),
    haresources: 'a ldirectord::web.cf\n',
    'web.cf': '\nvirtual=nonsense\n',
  });
  t.equal(await node.launch().exited, 2);
  await node.daemon.printed(/web.cf:2: /);
});

t.test(
  'the service shows passwords only to an administrator, and refuses what is no configuration',
  async (t) => {
    const device = primitive('device', { agent: FENCE_AGENT, parameters: { passwd: 'hunter2' } });
    const site = new Site(1, {
      guard: 'fencing',
      size: 2,
      edit: (config) => ({ ...config, resources: config.resources.with(2, device) }),
    }).boot();
    const { methods } = managerService(
      site.machines[0].manager,
      'a',
      makeLog(() => {}),
    );
    const call = (role) => ({ caller: { name: 'someone', role } });
    t.match(methods.GetSnapshot.call({}, call('admin')).json, /hunter2/);
    t.notMatch(methods.GetSnapshot.call({}, call('read-only')).json, /hunter2|digest/);
    for (const json of ['', 'null', '{"resources":7}']) {
      t.throws(() => methods.ReplaceConfig.call({ json, basis: '' }, call('admin')), {
        code: 'INVALID_ARGUMENT',
      });
    }
    const open = Object.keys(methods).filter((name) => methods[name].role !== 'admin');
    t.strictSame(open, ['GetSnapshot', 'AwaitSettled', 'GetAttributes']);
  },
);
