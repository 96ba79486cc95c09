// The package as a user gets it: built from a copy of the sources, and installed outside the checkout.
import { cpSync, existsSync, mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { freePort, mustRun, PROJECT, start, temporaryFolder } from '#support/process.js';
import { tally } from '#support/traffic.js';

const folder = temporaryFolder(t);
const source = join(folder, 'source');
// `npm run` sets variables that would point these installs back at the checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(?:config_(?:local_|global_)?prefix|package_|lifecycle_)/i.test(name),
  ),
);
const inFolder = (cwd, ...argv) => mustRun(argv, { cwd, env, timeout: 800_000 });

const tracked = await inFolder(
  PROJECT,
  'git',
  '-c',
  'safe.directory=*',
  'ls-files',
  '-z',
  '--cached',
  '--others',
  '--exclude-standard',
);
for (const path of tracked.split('\0').filter((each) => each && existsSync(join(PROJECT, each)))) {
  mkdirSync(dirname(join(source, path)), { recursive: true });
  cpSync(join(PROJECT, path), join(source, path));
}
await inFolder(
  source,
  'sh',
  '-c',
  'git init -q && git add -A && git -c user.name=test -c user.email=test@example.org commit -qm sources',
);

async function works(t, from, { global }) {
  const prefix = temporaryFolder(t);
  const flags = [`--global=${global}`, '--prefix', prefix, '--prefer-offline', '--no-audit'];
  await inFolder(folder, 'npm', 'install', ...flags, from);
  const bin = join(prefix, global ? 'bin' : 'node_modules/.bin');
  const installed = join(prefix, global ? 'lib' : '', 'node_modules/ballast');
  const port = await freePort();
  const stateDir = temporaryFolder(t);
  const demo = start(t, [join(bin, 'ballast'), 'demo', '--port', String(port), '--state-dir', stateDir], {
    cwd: '/',
    env,
  });
  await demo.printed(/Ballast is balancing/);
  t.strictSame(
    await tally(undefined, { address: '127.0.0.1', port }, 3).then((names) => Object.keys(names).length),
    3,
    'the demo balances',
  );
  t.match(
    await inFolder('/', join(bin, 'ballast'), 'status', '--state-dir', stateDir),
    'demo',
    'its API answers',
  );
  t.equal(await demo.stop(), 0);
  t.match(await inFolder('/', join(bin, 'ballast-ldirectord'), '-v'), /^Linux Director/);
  const shipped = [
    'conf/ldirectord.cf',
    'conf/systemd/ballast.service',
    'conf/logrotate',
    'docs/man/ballast.8',
  ];
  t.strictSame(
    shipped.filter((path) => !existsSync(join(installed, path))),
    [],
  );
}

t.test('from npm pack', async (t) => {
  const tarball = (await inFolder(source, 'npm', 'pack', '--silent', '--pack-destination', folder))
    .trim()
    .split('\n')
    .at(-1);
  await works(t, join(folder, tarball), { global: true });
});

t.test('from a git URL', async (t) => works(t, `git+file://${source}`, { global: false }));
