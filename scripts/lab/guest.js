// Boots a guest and relays its output. Host and guest talk through the files of a shared job folder.
import { spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { qemuCommand } from './qemu.js';

const INIT = fileURLToPath(new URL('init', import.meta.url));
const GUEST_FAILED = 125;

const ENGINES = {
  uml: {
    bootSeconds: 90,
    command: (job) => [
      ...onOneProcessor(),
      ...['linux.uml', 'mem=1536M', 'rootfstype=hostfs', 'ro', 'quiet', 'con=null', 'con0=null,fd:1'],
      ...[`uml_dir=${job}`, `init=${INIT}`, `LAB_JOB=${job}`, 'LAB_MODULES=/usr/lib/uml/modules'],
    ],
  },
  qemu: { bootSeconds: 300, command: (job) => qemuCommand(job, INIT) },
};

/**
 * User-mode Linux has one processor, but its kernel and its programs are separate processes that take turns at
 * every system call. That is much faster if they stay on the same one of ours.
 */
function onOneProcessor() {
  const mask = /^Cpus_allowed:\s*(\S+)/m.exec(fs.readFileSync('/proc/self/status', 'utf8'))[1];
  const bits = [...BigInt(`0x${mask.replaceAll(',', '')}`).toString(2)].reverse();
  const allowed = bits.flatMap((bit, number) => (bit === '1' ? [number] : []));
  return ['taskset', '--cpu-list', String(allowed[(process.env.LAB_LANE ?? process.pid) % allowed.length])];
}

export async function runInGuest(argv) {
  const engines = process.env.LAB_ENGINE ? [process.env.LAB_ENGINE] : Object.keys(ENGINES);
  for (const name of engines) {
    if (!Object.hasOwn(ENGINES, name)) throw new Error('LAB_ENGINE must be uml or qemu');
    const { booted, status, console: text } = await attempt(ENGINES[name], argv);
    if (status !== undefined) return status;
    console.error(`lab: the ${name} guest ${booted ? 'ended early' : 'did not boot'}:\n${text.slice(-2000)}`);
    if (booted) break;
  }
  return GUEST_FAILED;
}

function commandScript(argv) {
  const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;
  const variables = Object.entries(process.env).filter(([name]) => /^(BALLAST|TAP|MALLOC)_\w+$/.test(name));
  variables.push(['PATH', `${process.env.PATH}:/usr/sbin:/sbin`], ['HOME', '/root']);
  const exports = variables.map(([name, value]) => `export ${name}=${quote(value)}\n`).join('');
  return `${exports}cd ${quote(process.cwd())} && exec ${argv.map(quote).join(' ')}\n`;
}

async function attempt(engine, argv) {
  const job = fs.mkdtempSync(join(tmpdir(), 'ballast-lab-'));
  const file = (name) => join(job, name);
  fs.mkdirSync(file('memory'));
  fs.writeFileSync(file('command'), commandScript(argv));
  const guest = boot(engine.command(job), fs.openSync(file('console'), 'a'));
  const cleanUp = () => {
    guest.kill();
    fs.rmSync(job, { recursive: true, force: true });
  };
  process.once('exit', cleanUp);

  const output = fs.openSync(file('output'), 'a+');
  const startedAt = performance.now();
  const booted = () => fs.existsSync(file('booted'));
  const overdue = () =>
    (performance.now() - startedAt) / 1000 >
    (booted() ? Number(process.env.LAB_SECONDS ?? 900) : engine.bootSeconds);
  while (guest.running && !fs.existsSync(file('status')) && !overdue()) {
    await sleep(100);
    process.stdout.write(fs.readFileSync(output));
  }
  process.stdout.write(fs.readFileSync(output));
  const outcome = {
    booted: booted(),
    status: fs.existsSync(file('status')) ? Number(fs.readFileSync(file('status'), 'utf8')) : undefined,
    console: `${fs.readFileSync(file('console'), 'utf8')}${guest.running ? '(out of time)' : ''}`,
  };
  process.off('exit', cleanUp);
  cleanUp();
  return outcome;
}

function boot([program, ...args], consoleFd) {
  // User-mode Linux keeps its memory in a file under TMPDIR, and signals its whole process group as it ends.
  const env = { ...process.env, TMPDIR: '/dev/shm' };
  const child = spawn(program, args, { env, detached: true, stdio: ['ignore', consoleFd, consoleFd] });
  const guest = {
    running: true,
    kill() {
      try {
        process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has ended by itself.
      }
    },
  };
  child.on('exit', () => (guest.running = false));
  child.on('error', (error) => {
    fs.writeSync(consoleFd, `${error.message}\n`);
    guest.running = false;
  });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.once(signal, () => process.exit(128 + constants.signals[signal]));
  }
  return guest;
}
