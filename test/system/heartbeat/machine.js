// A machine that can run the real Heartbeat, or Ballast on the same files.
//
// Heartbeat may try to reboot its host. So a machine has its own mount, UTS, IPC and PID namespaces, lacks
// CAP_SYS_BOOT, and has a reboot program and a SysRq trigger that do nothing.
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeHaFolder } from '#support/ha-files.js';
import { BALLAST, mustRun, run, start, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { hostsOnSwitch } from './rig.js';

export const PATIENTLY = { everyMs: 250, timeoutMs: 120_000 };
const HEARTBEAT = ['/usr/libexec/heartbeat/heartbeat', '/usr/lib/heartbeat/heartbeat'].find(existsSync);
const WITHOUT_BOOT = ['setpriv', '--bounding-set', '-sys_boot', '--inh-caps', '-sys_boot'];
const SEAL = `
  hostname "$1"
  mount --bind "$2/ha.d" /etc/ha.d
  mount --bind "$2/lib" /var/lib/heartbeat
  mount -t tmpfs -o mode=755 none /run
  mkdir /run/heartbeat /run/resource-agents /run/lock
  if [ -e /sbin/reboot ]; then mount --bind /bin/true /sbin/reboot; fi
  if [ -e /proc/sysrq-trigger ]; then mount --bind /dev/null /proc/sysrq-trigger; fi
  echo sealed
  while :; do sleep 600 & wait; done`;

export async function bootMachine(t, host, name, files) {
  if (/^\s*(watchdog|stonith|crm|pacemaker)/m.test(files['ha.cf']))
    throw new Error('that is not safe with Heartbeat');
  const logPath = () => join(folder, 'lib/ha.log');
  const folder = temporaryFolder(t);
  t.teardown(
    () => t.passing() || t.comment(`Heartbeat on ${name} logged:\n${machine.heartbeatLog().slice(-5000)}`),
  );
  cpSync('/etc/ha.d', join(folder, 'ha.d'), { recursive: true, verbatimSymlinks: true });
  await mustRun(['cp', '-a', '/var/lib/heartbeat', join(folder, 'lib')]);
  writeHaFolder(t, files, join(folder, 'ha.d'));
  const unshare = ['unshare', '--mount', '--uts', '--ipc', '--pid', '--fork', '--kill-child', '--mount-proc'];
  const init = host.start([...unshare, ...WITHOUT_BOOT, 'bash', '-ec', SEAL, '-', name, folder]);
  await init.printed(/^sealed$/m);
  const pid = readFileSync(`/proc/${init.pid}/task/${init.pid}/children`, 'utf8').trim();
  const inside = (argv) => [
    'nsenter',
    '--target',
    pid,
    '--net',
    '--mount',
    '--uts',
    '--ipc',
    '--pid',
    ...WITHOUT_BOOT,
    ...argv,
  ];
  const ballast = (...args) => [...BALLAST, 'ha', ...args, '--state-dir', join(folder, 'state')];
  let daemon;

  const machine = {
    name,
    host,
    has: (address) => host.ip('addr show eth0').includes(` ${address}/`),
    heartbeatLog: () => (existsSync(logPath()) ? readFileSync(logPath(), 'utf8') : ''),
    startHeartbeat: () => mustRun(inside([HEARTBEAT]), { stdio: 'ignore' }),
    startBallast() {
      const argv = ballast('run', '--dataplane', 'proxy', '--verbose');
      daemon = start(t, inside(['sh', '-c', 'echo $$ >/run/ballast.pid; exec "$@"', '-', ...argv]));
      return daemon.printed(/link eth0 to \w+ is up/);
    },
    async stop(signal = 'TERM') {
      await mustRun(
        inside(daemon ? ['sh', '-c', `kill -${signal} $(cat /run/ballast.pid)`] : [HEARTBEAT, '-k']),
      );
      await daemon?.exited;
      daemon = undefined;
    },
    restartInPlace: () => mustRun(inside(ballast('restart'))),
    ballastStatus: () => mustRun(inside(ballast('status'))),
    /** Each of these uses the tools of whichever of the two is running. */
    status: async (...args) =>
      (await run(inside(daemon ? ballast('cl_status', ...args) : ['cl_status', ...args]))).stdout.trim(),
    move: (verb) =>
      mustRun(inside(daemon ? ballast(verb, 'all') : [`/usr/share/heartbeat/hb_${verb}`, 'all'])),
  };
  return machine;
}

/** Machines a and b on one switch, with the same files. `directives` are the rest of ha.cf. */
export async function bootPair(t, directives, haresources, deadtime = 4) {
  const files = {
    'ha.cf': [
      ...['logfile /var/lib/heartbeat/ha.log', 'logfacility none', 'realtime off', 'coredumps false'],
      ...[
        'keepalive 200ms',
        `deadtime ${deadtime}`,
        `initdead ${2 * deadtime + 2}`,
        'node a b',
        ...directives,
        '',
      ],
    ].join('\n'),
    authkeys: 'auth 1\n1 sha1 a-key-for-tests-only\n',
    haresources,
  };
  const hosts = hostsOnSwitch(t, ['a', 'b']);
  for (const [index, host] of hosts.entries()) {
    host.ip('addr flush dev eth0 scope global', `addr add 198.18.0.${index + 1}/24 brd + dev eth0`);
  }
  const [a, b] = await Promise.all(hosts.map((host, index) => bootMachine(t, host, 'ab'[index], files)));
  /** Heartbeat ignores a standby while either side is in transition. */
  const steady = async () => {
    for (const [machine, other] of [
      [a, b],
      [b, a],
    ]) {
      await eventually(
        t,
        `${machine.name} sees ${other.name}`,
        () => machine.status('nodestatus', other.name),
        'active',
        PATIENTLY,
      );
      await waitFor(
        'the end of the transition',
        async () => /none|local|foreign|all/.test(await machine.status('rscstatus')),
        PATIENTLY,
      );
    }
  };
  return { a, b, steady };
}
