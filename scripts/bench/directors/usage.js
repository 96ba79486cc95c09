// What a running program uses, from /proc.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { within } from '#support/traffic.js';

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']));

/** User and system time, of all its threads and of its running children. */
export function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  const own = (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  return children.reduce((sum, child) => sum + cpuSeconds(child), own);
}

export function peakMegabytes(pid) {
  return (Number(/VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024) / 1e6;
}

/** How many TCP connections have been started on a Host. */
export function connectionsStarted(host) {
  const [names, values] = within(host, () => readFileSync('/proc/thread-self/net/snmp', 'utf8'))
    .match(/^Tcp:.*/gm)
    .map((line) => line.split(' '));
  return Number(values[names.indexOf('ActiveOpens')]);
}
