import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { waitFor } from './wait.js';

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
/** The command line that starts the built program. */
export const BALLAST = [process.execPath, join(PROJECT, 'dist/cli/ballast.js')];

/** A folder that is removed when the test ends. Its path is short enough for Unix sockets. */
export function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'ballast-'));
  t.teardown(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
  return folder;
}

function launch([command, ...args], { input, ...options }) {
  const child = spawn(command, args, options);
  const handle = { child, pid: child.pid, stdout: '', stderr: '', output: '', running: true };
  for (const stream of ['stdout', 'stderr']) {
    child[stream]?.setEncoding('utf8').on('data', (text) => {
      handle[stream] += text;
      handle.output += text;
    });
  }
  child.stdin?.on('error', () => {}).end(input);
  return handle;
}

/** Runs a command to its end: `{ status, stdout, stderr, output }`. */
export async function run(argv, options = {}) {
  const handle = launch(argv, { timeout: 120_000, killSignal: 'SIGKILL', ...options });
  const [status] = await once(handle.child, 'close');
  return { status, stdout: handle.stdout, stderr: handle.stderr, output: handle.output };
}

/** Runs a command that must succeed, and returns what it printed. */
export async function mustRun(argv, options) {
  const { status, stdout, output } = await run(argv, options);
  if (status !== 0) throw new Error(`${argv.join(' ')} exited with ${status}: ${output}`);
  return stdout;
}

/** A signal takes effect only once a thread gets a processor, and until then the others run on. */
function isFrozen(pid) {
  const stateOf = (thread) => readFileSync(`/proc/${pid}/task/${thread}/status`, 'utf8');
  return readdirSync(`/proc/${pid}/task`).every((thread) => /^State:\s+T/m.test(stateOf(thread)));
}

/** Starts a program in its own process group, which is killed when the test ends. */
export function start(t, argv, options = {}) {
  const handle = launch(argv, { detached: true, ...options });
  const exited = once(handle.child, 'exit').then(([status]) => {
    handle.running = false;
    return status;
  });
  let silenced = false;
  handle.child.once('close', () => (silenced = true));
  const killGroup = () => {
    try {
      process.kill(-handle.pid, 'SIGKILL');
    } catch {
      // Nothing is left of it.
    }
  };
  process.setMaxListeners(0).once('exit', killGroup);
  t.teardown(async () => {
    if (!t.passing()) t.comment(`${argv.join(' ')} printed:\n${handle.output.slice(-6000)}`);
    process.off('exit', killGroup);
    killGroup();
    await exited;
  });
  return Object.assign(handle, {
    exited,
    signal: (name) => handle.child.kill(name),
    /** Waits until a SIGSTOP has taken effect. */
    frozen: () => waitFor(`${argv.slice(-3).join(' ')} to stand still`, () => isFrozen(handle.pid)),
    /** Resolves to the exit status. */
    stop(name = 'SIGTERM') {
      handle.child.kill(name);
      return exited;
    },
    /** Waits for a match in what it printed after position `from` of `output`. */
    async printed(pattern, { from = 0, ...patience } = {}) {
      const what = `${pattern} from ${argv.slice(-3).join(' ')}`;
      const match = () => pattern.exec(handle.output.slice(from));
      await waitFor(what, () => silenced || match(), patience).catch(() => {});
      const found = match();
      if (!found) throw new Error(`gave up waiting for ${what}; it printed:\n${handle.output.slice(-3000)}`);
      return found;
    },
  });
}

/** A TCP port that is free now. It lies below the ephemeral range, so no outgoing connection takes it. */
export async function freePort(address = '127.0.0.1') {
  for (;;) {
    const port = 10_000 + Math.floor(Math.random() * 22_000);
    const server = createServer().listen(port, address);
    try {
      await once(server, 'listening');
      await new Promise((resolve) => server.close(resolve));
      return port;
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}
