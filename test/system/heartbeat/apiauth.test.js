import { chmodSync } from 'node:fs';
import t from 'tap';
import { clusterNode } from '#support/cluster.js';
import { freePort, mustRun, PROJECT } from '#support/process.js';

const [CONTROL_GROUP, ALICE, BOB, OPERATORS] = [61_000, 61_001, 61_002, 61_003];
// It loads its code as root, as the project's folder may be closed to others.
const CLIENT = `
  import { connectHeartbeat } from '#src/index.js';
  const [stateDir, uid, gids, names] = JSON.parse(process.argv[1]);
  const clients = names.map((name) => connectHeartbeat({ stateDir, name }));
  process.setgroups(gids);
  process.setgid(uid);
  process.setuid(uid);
  const tried = (call) => call.then(() => 'yes', ({ code }) => (code === 'PERMISSION_DENIED' ? 'no' : code));
  for (const [index, client] of clients.entries()) {
    const calls = [client.view(), client.send('x', 1), client.events().next()];
    console.log(names[index] + ':', ...(await Promise.all(calls.map(tried))));
  }
  process.exit();`;

t.test('apiauth decides by who the kernel says is calling', async (t) => {
  const node = clusterNode(t, 'a');
  const grants = `apiauth mine uid=${ALICE}\napiauth ours uid=nobody gid=${OPERATORS}\n`;
  node.write({
    'ha.cf': `udpport ${await freePort()}\nucast lo 127.255.255.255\nnode a b\n${grants}`,
    haresources: '',
  });
  node.writeSettings(`[control]\ngroup = ${CONTROL_GROUP}\ngroup-role = read-only\n`);
  await node.start();
  for (const folder of [node.folder, node.stateDir]) chmodSync(folder, 0o755);
  const as = async (uid, ...gids) => {
    const argument = JSON.stringify([
      node.stateDir,
      uid,
      [CONTROL_GROUP, ...gids],
      ['mine', 'ours', 'unlisted'],
    ]);
    const printed = await mustRun([process.execPath, '--input-type=module', '-e', CLIENT, argument], {
      cwd: PROJECT,
    });
    return printed.trim().split('\n');
  };
  t.strictSame(await as(ALICE), ['mine: yes yes yes', 'ours: no no no', 'unlisted: yes no no']);
  t.strictSame(await as(BOB, OPERATORS), ['mine: no no no', 'ours: yes yes yes', 'unlisted: yes no no']);
  t.strictSame(await as(0), ['mine: yes yes yes', 'ours: yes yes yes', 'unlisted: yes yes yes']);
});
