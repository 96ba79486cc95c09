import { join } from 'node:path';
import t from 'tap';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { freePort, temporaryFolder } from '#support/process.js';
import { ask, serveName } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

t.test('a pool that the guard has refused is taken once the old servers have all died', async (t) => {
  const folder = temporaryFolder(t);
  const [port, serverPort, pool] = [await freePort(), await freePort(), join(folder, 'pool')];
  const list = (...hosts) =>
    replaceFile(
      pool,
      JSON.stringify(
        Object.fromEntries(
          hosts.map((host) => [`127.0.0.${host}:${serverPort}`, { weight: 1, enabled: true }]),
        ),
      ),
    );
  const serve = (name, ...hosts) =>
    serveName(t, undefined, name, { port: serverPort, addresses: hosts.map((host) => `127.0.0.${host}`) });
  const [old] = [await serve('old', 2, 3), await serve('new', 4, 5)];
  list(2, 3);
  const text = `virtual=127.0.0.1:${port}\n\tpool="file://${pool}"\n\tpoolguard=0.5\n\tchecktype=connect\n\tcheckinterval=100ms\n`;
  const daemon = await runDaemon(t, text, { folder, args: ['--dataplane', 'proxy'] });
  const answer = () => ask(undefined, { address: '127.0.0.1', port });
  await eventually(t, 'at first', answer, 'old');
  list(4, 5);
  await daemon.printed(/more than the guard/);
  t.equal(await answer(), 'old');
  old.stop();
  await eventually(t, 'afterwards', answer, 'new');
});
