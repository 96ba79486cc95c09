import { linkSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { errorCode, errorMessage } from '../util/text.js';
import { instanceName, type Instance } from './instance.js';
import { readCommandLine } from './ldirectord-arguments.js';

const LATEST_PROGRAM_POSITION = 16;

/** The pid of the instance's daemon, which may be Ballast or ldirectord itself. */
export function findDaemon({ pidFile, name }: Instance): number | 'stale' | 'stopped' {
  return readPidFile(pidFile, (pid) => isDaemon(pid, name));
}

function readPidFile(pidFile: string, isRunning: (pid: number) => boolean): number | 'stale' | 'stopped' {
  let pid: number;
  try {
    pid = Number(readFileSync(pidFile, 'latin1'));
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return 'stopped';
    throw error;
  }
  return pid !== process.pid && isRunning(pid) ? pid : 'stale';
}

/** A pid is used again after a crash, so the process must have the command line that starts this instance. */
export function isDaemon(pid: number, name: string): boolean {
  let argv: string[];
  try {
    argv = readFileSync(`/proc/${pid}/cmdline`, 'utf8').split('\0').slice(0, -1);
  } catch {
    return false;
  }
  // An interpreter and its options may come before the program.
  return argv.slice(0, LATEST_PROGRAM_POSITION).some((word, index) => {
    const call = readCommandLine(argv.slice(index + 1));
    if (typeof call === 'string' || 'fault' in call || !call.verb.endsWith('start')) return false;
    const isProgram = [word, argv[0] ?? ''].some((path) => /ldirectord(?!.*\.cf$)/.test(basename(path)));
    return isProgram && instanceName(call.config) === name;
  });
}

/** Enters this process in a pid file, which appears whole. False if it names another that `isRunning`. */
export function claimPidFile(pidFile: string, isRunning: (pid: number) => boolean): boolean {
  const draft = `${pidFile}.${process.pid}`;
  try {
    writeFileSync(draft, `${process.pid}\n`, { mode: 0o644 });
    if (readPidFile(pidFile, isRunning) === 'stale') rmSync(pidFile, { force: true });
    linkSync(draft, pidFile);
    return true;
  } catch (error) {
    if (errorCode(error) === 'EEXIST') return false;
    throw new Error(`Can not open ${pidFile}: ${errorMessage(error).replace(/^E[A-Z]+: |, \w+ '.*/gs, '')}`);
  } finally {
    rmSync(draft, { force: true });
  }
}

export function releasePidFile(pidFile: string): void {
  try {
    if (Number(readFileSync(pidFile, 'latin1')) === process.pid) rmSync(pidFile);
  } catch {
    // It is gone already, or will be seen to be stale.
  }
}

/** For `pidof` and `killall`. `process.title` would overwrite the command line, which agents and monitoring read. */
export function takeProcessName(name: string): void {
  try {
    writeFileSync('/proc/self/comm', name);
  } catch {
    // The daemon works without the name.
  }
}
