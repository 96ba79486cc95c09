// What needs a real terminal or a real shell.
import { spawn } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { COMMANDS } from '#src/cli/commands.js';
import { BALLAST, mustRun, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { section, startDaemon, unchecked } from '../../control/site.js';

const ipv6 = section(
  'virtual6=[2001:db8::1]:80',
  'servicename=six',
  'real6=[2001:db8:7::1]:80 masq',
  'checktype=on',
);
const site = await startDaemon(t, unchecked('webshop', 1, 40) + ipv6);
const home = temporaryFolder(t);
symlinkSync(BALLAST[1], join(home, 'ballast'));
writeFileSync(join(home, 'my-pool.cf'), '');
const PATH = [home, dirname(process.execPath), process.env.PATH].join(':');
const options = { cwd: home, env: { PATH, HOME: home, TERM: 'xterm', BALLAST_STATE_DIR: site.stateDir } };

/** Runs a shell's command on a terminal. `type` waits for `expected` to appear after its keys. */
function onTerminal(t, command) {
  const child = spawn('script', ['--quiet', '--flush', '--command', command, '/dev/null'], options);
  t.teardown(() => child.kill('SIGKILL'));
  let screen = '';
  child.stdout.on('data', (text) => (screen += text));
  return async function type(keys, expected) {
    const from = screen.length;
    child.stdin.write(keys);
    await waitFor(expected, () => screen.includes(expected, from)).catch((error) => {
      throw new Error(`${error.message} in ${JSON.stringify(screen.slice(from))}`);
    });
    return screen.slice(from);
  };
}

const COMPLETIONS = [
  ['ballast dep', 'ool'],
  ['ballast status --prob', 'lems'],
  ['ballast run --dataplane pr', 'oxy'],
  ['ballast drain --service webs', 'hop'],
  ['ballast pool 2001:db', '8:7::1'],
  ['ballast ha resource cre', 'ate'],
  ['ballast check my-', 'pool.cf'],
];

for (const [shell, setUp] of [
  ['bash --norc', 'source <(ballast completion bash)'],
  ['zsh -f', 'autoload compinit; compinit -uD; source <(ballast completion zsh)'],
]) {
  t.test(`Tab in ${shell}`, async (t) => {
    const type = onTerminal(t, shell);
    await type(`${setUp}; echo set$((1+1))\n`, 'set2');
    // Ctrl-A goes to the start of the line, which is then echoed instead of run.
    for (const [line, rest] of COMPLETIONS)
      t.ok(await type(`${line}\t\x01echo $((1+1))\n`, `2${line}${rest}`), line);
  });
}

t.test('Tab in fish', async (t) => {
  const script = COMPLETIONS.map(([line]) => `complete --do-complete '${line}'`).join(';');
  const offered = await mustRun(
    ['fish', '--no-config', '-c', `ballast completion fish | source; ${script}`],
    options,
  );
  t.same(
    offered.trim().split('\n'),
    COMPLETIONS.map(([line, rest]) => line.split(' ').at(-1) + rest),
  );
});

t.test('every command has something to complete', async (t) => {
  const offers = async (line) =>
    (await mustRun([...BALLAST, 'completion', '--line', line])).trim().split('\n');
  t.same(await offers('ballast '), [...COMMANDS.keys()]);
  for (const name of [...COMMANDS.keys(), 'ha run'].filter((each) => each !== 'ha'))
    t.ok((await offers(`ballast ${name} --`)).includes('--help'), name);
});

t.test('status --watch redraws in colour, fits the screen, and gives it back', async (t) => {
  const type = onTerminal(t, 'stty rows 20 cols 100; ballast status --watch --interval 200ms');
  const first = await type('', 'more lines');
  t.match(first, '\x1b[?1049h');
  t.match(first, '\x1b[32munchecked\x1b[0m');
  t.equal(first.slice(0, first.indexOf('more lines')).split('\n').length, 20);
  await Promise.all([type('', '\x1b[33mdepooled'), site.ballast('depool', '198.18.1.2')]);
  await type('\x03', '\x1b[?1049l');
});
