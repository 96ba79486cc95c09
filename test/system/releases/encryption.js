// Encryption beside a release that has none.
import { connectHeartbeat } from '#src/index.js';
import { capturePassword, noticesOf } from '#support/capture.js';
import { buildCluster, clusterNode, PATIENT_TIMES } from '#support/cluster.js';
import { AUTHKEYS } from '#support/ha-files.js';
import { BALLAST, temporaryFolder } from '#support/process.js';
import { serialCable } from '#support/serial.js';
import { eventually, waitFor } from '#support/wait.js';

const OLDER = 'the link to b is not encrypted: it runs an older Ballast; upgrade it';

/** b is upgraded, and then downgraded again. */
export async function encryptOnceUpgraded(t, released) {
  const cluster = await buildCluster(t, ['a', 'b']);
  const [a, b] = cluster.nodes;
  cluster.write({ 'ha.cf': `${PATIENT_TIMES}node a b\nbcast eth0\ncrm on\n` });
  b.program = released;
  await cluster.start();
  await a.ha('property set stonith-enabled=false');
  t.strictSame(await noticesOf(a, /encrypted/), [OLDER]);
  t.equal(await capturePassword(a, b), 'in clear', 'the release can read what it is sent');

  const [old, fresh] = [AUTHKEYS.replace('auth 1\n', ''), '2 sha256 the-second-key-for-tests\n'];
  for (const authkeys of [`auth 1\n${old}${fresh}`, `auth 2\n${old}${fresh}`, `auth 2\n${fresh}`]) {
    cluster.write({ authkeys });
    for (const node of [a, b]) await node.ballast('reload');
  }
  t.equal(await capturePassword(a, b), 'in clear', 'and still can after a key rotation');
  t.notMatch(a.daemon.output + b.daemon.output, /dropped a packet|skips a step/);

  for (const [program, notices, password] of [
    [BALLAST, [], 'encrypted'],
    [released, [OLDER], 'in clear'],
  ]) {
    await b.daemon.stop();
    b.program = program;
    await b.start();
    await Promise.all([a, b].map((node) => node.settled('a', 'b')));
    t.strictSame(await noticesOf(a, /encrypted/), notices);
    t.equal(await capturePassword(b, a), password, `the password is ${password}`);
  }
}

/** a and c are joined only by serial lines through b, which runs the release. */
export async function encryptThroughRelease(t, released) {
  const folder = temporaryFolder(t);
  const [ab, bc] = await Promise.all(['ab', 'bc'].map((name) => serialCable(t, folder, name)));
  const devices = { a: ab.ends[0], b: `${ab.ends[1]} ${bc.ends[0]}`, c: bc.ends[1] };
  const [a, b, c] = Object.entries(devices).map(([name, list]) => {
    const node = clusterNode(t, name);
    const times = 'keepalive 500ms\ndeadtime 20\ninitdead 120\nrealtime off\n';
    node.write({ 'ha.cf': `${times}node a b c\nbaud 460800\nserial ${list}\ncrm on\n` });
    return node;
  });
  b.program = released;
  await Promise.all([a, b, c].map((node) => node.start()));
  const machineOf = async (node, name) => {
    const client = connectHeartbeat({ stateDir: node.stateDir, name: 'test' });
    const { nodes } = await client.view().finally(() => client.close());
    return nodes.find((each) => each.name === name).machine;
  };
  await waitFor(
    'a and c to have told each other of their machines',
    async () => (await machineOf(a, 'c')) && machineOf(c, 'a'),
  );
  await eventually(t, 'that went encrypted', () => ab.stderr.includes('blcipher='), true);
  // b passes packets on before it is active itself.
  await eventually(t, 'only the link to b is in clear', () => noticesOf(a, /encrypted/), [OLDER]);
}
