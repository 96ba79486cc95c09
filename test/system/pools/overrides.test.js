// Two daemons share their overrides through a real etcd, as their clients and operators see it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { startEtcd } from '#support/etcd.js';
import { Host, Switch } from '#support/network.js';
import { conftool } from '#support/pools.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';
import { serveName, tally } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const [ETCD, A, B] = ['198.18.0.1', '198.18.0.11', '198.18.0.12'];
const CONFIG = 'virtual=127.0.0.1:8080\n\tpool="etcd3:///web/" masq\n\tscheduler=rr\n\tchecktype=connect\n';

const [lan, backend] = [new Switch(t), new Host(t, 'backend')];
lan.plug(backend, 'lan', [`${ETCD}/24`, `${A}/24`, `${B}/24`]);
const etcd = await startEtcd(t, { host: backend, address: ETCD });
for (const [name, address] of Object.entries({ a: A, b: B })) {
  await serveName(t, backend, name, { addresses: [address] });
  await etcd.v3('put', `/web/${address}:80`, conftool('yes'));
}

async function addDirector(address) {
  const [host, folder] = [new Host(t, 'director'), temporaryFolder(t)];
  const settings = join(folder, 'ballast.conf');
  writeFileSync(settings, `[etcd]\nendpoints = ${etcd.endpoints}\n`);
  lan.plug(host, 'lan', [`${address}/24`]);
  const start = () =>
    runDaemon(t, CONFIG, { host, folder, args: ['--settings', settings, '--dataplane', 'proxy'] });
  let daemon = await start();
  return {
    command: (...args) => run([...BALLAST, ...args, '--state-dir', daemon.stateDir]),
    answering: async () =>
      Object.keys(await tally(host, { address: '127.0.0.1', port: 8080 }, 4))
        .sort()
        .join(''),
    async crash() {
      await daemon.stop('SIGKILL');
      daemon = await start();
    },
  };
}

const [one, other] = [await addDirector('198.18.0.2'), await addDirector('198.18.0.3')];
const both = (t, what, names) =>
  eventually(t, what, () => Promise.all([one.answering(), other.answering()]), [names, names]);

t.test('one command applies to every director, and outlasts a crash while etcd is down', async (t) => {
  await both(t, 'at the start', 'ab');
  t.hasStrict(await one.command('depool', A, '--reason', 'a new disk'), { status: 0 });
  await both(t, 'depooled on one', 'b');
  t.match((await other.command('status')).stdout, /a new disk/);

  const [member] = etcd.members;
  await member.process.stop('SIGKILL');
  await other.crash();
  await both(t, 'from what was saved', 'b');
  const refused = await other.command('pool', A);
  t.not(refused.status, 0);
  t.match(refused.stderr, /nothing was changed: cannot share the override/);

  member.start();
  await etcd.ready();
  t.hasStrict(await other.command('pool', A), { status: 0 });
  await both(t, 'pooled on the other', 'ab');
});
