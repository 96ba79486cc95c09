// Runs the system tests, or those whose path contains one of the arguments. Needs root, Debian and micromamba.
// `*.test.js` runs on this machine and `*.guest.js` in a lab guest. `*.alone.test.js` needs the processors to itself,
// and runs after the others. `*.background.test.js` only computes, and runs on the processor time that the others leave.
// -v shows the output of passing files too, and --install only installs the packages.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { dirname, join } from 'node:path';
import { filesUnder, root } from './files.js';
import { installCondaPackages, installPackages, listedPackages } from './packages.js';

const LONGEST_FILE_SECONDS = process.env.LAB_SECONDS ?? '900';
const LONGEST_BACKGROUND_SECONDS = '3600';
const verbose = process.argv.includes('-v');
const filters = process.argv.slice(2).filter((word) => word !== '-v' && word !== '--install');
/** A page fault is very slow in the guest, so malloc is told to keep its pages. */
const GUEST_MALLOC = {
  MALLOC_ARENA_MAX: 1,
  MALLOC_TRIM_THRESHOLD_: 2 ** 28,
  MALLOC_MMAP_THRESHOLD_: 2 ** 25,
};
const RUNS_NPM = ['test/system/package/install.test.js', 'test/system/releases/'];
/** Started last, one of these would leave the other lanes idle for minutes. */
const LONG_FILES = ['test/system/package/install.test.js', 'test/system/releases/upgrade.test.js'];
const inGuest = (path) => path.endsWith('.guest.js');
const inBackground = (path) => path.endsWith('.background.test.js');

function commandFor(path) {
  if (inGuest(path)) return [process.execPath, 'scripts/lab/run', process.execPath, path];
  return inBackground(path) ? ['scripts/in-background', process.execPath, path] : [process.execPath, path];
}

async function runFile(path, lane) {
  const startedAt = performance.now();
  const [program, ...args] = commandFor(path);
  const env = {
    TAP_TIMEOUT: inBackground(path) ? LONGEST_BACKGROUND_SECONDS : LONGEST_FILE_SECONDS,
    LAB_LANE: lane,
    ...(inGuest(path) && GUEST_MALLOC),
    ...process.env,
  };
  // Every Node that a test starts would parse these certificates, and only npm has a use for them.
  if (!RUNS_NPM.some((start) => path.startsWith(start))) delete env.NODE_EXTRA_CA_CERTS;
  const child = spawn(program, args, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const [status] = await once(child, 'close');
  const assertions = output.match(/^\s*ok \d+/gm)?.length ?? 0;
  const passed = status === 0 && assertions > 0 && !/^\s*(not )?ok \d+.* # (SKIP|TODO)/m.test(output);
  if (verbose) console.log(output);
  else if (!passed) console.log(output.replace(/^ *(ok \d+.*|1\.\.\d+|# Subtest.*|)\n/gm, ''));
  const seconds = ((performance.now() - startedAt) / 1000).toFixed(0);
  console.log(`${passed ? 'pass' : 'FAIL'}  ${path}  (${assertions} ok, ${seconds} s)`);
  return passed;
}

process.chdir(root);
if (process.getuid() !== 0) throw new Error('the system tests need root, to make network namespaces');
// Guests are slow, so they start first.
const waiting = filesUnder('test/system')
  .filter((path) => path.endsWith('.test.js') || inGuest(path))
  .filter((path) => filters.length === 0 || filters.some((filter) => path.includes(filter)))
  .sort((a, b) => inGuest(b) - inGuest(a) || LONG_FILES.includes(b) - LONG_FILES.includes(a));
if (waiting.length === 0) throw new Error(`no system test matches ${filters.join(' ')}`);
installPackages(
  listedPackages(['scripts/lab', ...waiting.map(dirname)].map((folder) => join(folder, 'packages.txt'))),
);
installCondaPackages(listedPackages(waiting.map((path) => join(dirname(path), 'conda-packages.txt'))));
if (process.argv.includes('--install')) process.exit();

const failed = [];
async function runLane(paths, number, beforeEach) {
  for (let path; (path = paths.shift());) {
    beforeEach?.(path);
    if (!(await runFile(path, number))) failed.push(path);
  }
}

const alone = (path) => path.endsWith('.alone.test.js');
const together = waiting.filter((path) => !alone(path) && !inBackground(path));
const backgroundLane = runLane(waiting.filter(inBackground), 0);
const jobs = Number(process.env.BALLAST_TEST_JOBS ?? availableParallelism());
// A guest needs a processor to itself. The other tests mostly wait, so one more runs once it is their turn.
let extraLane;
const widen = (path) => inGuest(path) || (extraLane ??= runLane(together, jobs));
await Promise.all(Array.from({ length: jobs }, (_, number) => runLane(together, number, widen)));
await Promise.all([extraLane, backgroundLane]);
await runLane(waiting.filter(alone), 0);
if (failed.length > 0) console.log(`\nfailed: ${failed.join(' ')}`);
console.log(`${waiting.length - failed.length} passed, ${failed.length} failed`);
process.exitCode = failed.length === 0 ? 0 : 1;
