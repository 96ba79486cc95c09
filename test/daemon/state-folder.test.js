import * as fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { BALLAST, freePort, run, temporaryFolder } from '#support/process.js';
import { eventually } from '#support/wait.js';
import { runProxy, serve, virtual } from './site.js';

const [a, b] = [await serve(t, 'a'), await serve(t, 'b')];
const config = async () => virtual({ port: await freePort() }, [a, b], 'checktype=on');
const savedPorts = ({ stateDir }) =>
  JSON.parse(fs.readFileSync(join(stateDir, 'overrides.json'), 'utf8')).data.map(({ port }) => port);

t.test('a deleted state folder stays locked, and is made again', async (t) => {
  const daemon = await runProxy(t, await config());
  await daemon.ballast('depool', `127.0.0.1:${a.port}`);
  daemon.signal('SIGSTOP');
  await daemon.frozen();
  fs.rmSync(daemon.stateDir, { recursive: true });
  const second = await run([
    ...BALLAST,
    'run',
    daemon.path,
    '--dataplane',
    'proxy',
    '--state-dir',
    daemon.stateDir,
  ]);
  t.match(second, { status: 1, stderr: /another Ballast is running/ });
  daemon.signal('SIGCONT');
  await daemon.printed(/the state folder .* was deleted or replaced/);
  await eventually(t, 'the orders are saved again', () => savedPorts(daemon), [a.port]);
  await eventually(t, 'commands work', async () => (await daemon.ballast('status')).status, 0);

  for (const name of fs.readdirSync(daemon.stateDir))
    fs.rmSync(join(daemon.stateDir, name), { recursive: true });
  await eventually(t, 'and again when it is only emptied', () => savedPorts(daemon), [a.port]);
  await eventually(t, 'commands work', async () => (await daemon.ballast('status')).status, 0);
});

t.test('a save that failed is shown, and tried again', async (t) => {
  const daemon = await runProxy(t, await config());
  const obstacle = join(daemon.stateDir, 'overrides.json');
  fs.mkdirSync(obstacle);
  t.match(await daemon.ballast('depool', `127.0.0.1:${a.port}`), { status: 1, stderr: /would not survive/ });
  t.match(await daemon.ballast('doctor'), { status: 1, stdout: /cannot save .*overrides.json/ });
  fs.rmdirSync(obstacle);
  await daemon.printed(/saved .*overrides.json after all/);
  t.strictSame(savedPorts(daemon), [a.port]);
  t.match(await daemon.get('/metrics'), 'ballast_problems{severity="error"} 0');
});

t.test('every damaged file keeps its own copy, which doctor names until it is deleted', async (t) => {
  const folder = temporaryFolder(t);
  const path = join(folder, 'state/overrides.json');
  fs.mkdirSync(join(folder, 'state'));
  let daemon;
  for (const damage of ['first', 'second', undefined]) {
    await daemon?.stop();
    if (damage) fs.writeFileSync(path, damage);
    daemon = await runProxy(t, await config(), { folder });
  }
  const copies = [`${path}.unreadable`, `${path}.unreadable.2`];
  t.strictSame(
    copies.map((copy) => fs.readFileSync(copy, 'utf8')),
    ['first', 'second'],
  );
  const { stdout } = await daemon.ballast('doctor');
  for (const copy of copies) t.match(stdout, `${copy} is a saved file that could not be read`);
  fs.rmSync(copies[0]);
  await daemon.printed(/unreadable has been deleted/);
  t.match(await daemon.get('/metrics'), 'ballast_problems{severity="warning"} 1');
});
