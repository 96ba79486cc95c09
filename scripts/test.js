// Runs the tap tests that need no root, or those whose path contains one of the arguments.
// Node's runner starts them, because tap's own adds over a second to every file.
import { spawnSync } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { filesUnder, root } from './files.js';

/** Only a file that hangs should reach this, even on a slow and busy machine. */
const LONGEST_FILE_SECONDS = '600';

// Every Node that a test starts would parse these certificates, which takes longer than the rest of its start.
delete process.env.NODE_EXTRA_CA_CERTS;
const filters = process.argv.slice(2);
const files = filesUnder('test')
  .filter((path) => path.endsWith('.test.js') && !path.startsWith('test/system/'))
  .filter((path) => filters.length === 0 || filters.some((filter) => path.includes(filter)));
if (files.length === 0) throw new Error(`no test file matches ${filters.join(' ')}`);

// Many of the tests that run a daemon mostly wait, so more files run at once than there are processors.
const { status } = spawnSync(
  process.execPath,
  ['--test', '--test-reporter=spec', `--test-concurrency=${2 * availableParallelism() + 2}`, ...files],
  { cwd: root, stdio: 'inherit', env: { TAP_TIMEOUT: LONGEST_FILE_SECONDS, ...process.env } },
);
process.exitCode = status ?? 1;
