// ballast-ha.service under a real systemd, on the kernel's IPVS and with a watchdog.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { connectManager } from '#src/cli/ha/connect-manager.js';
import { writeHaFolder } from '#support/ha-files.js';
import { mustPcs } from '#support/pcs.js';
import { mustRun } from '#support/process.js';
import { openClient, serveName } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';
import { bootSystemd, UNITS } from './systemd.js';

const [UNIT, VIP, STATE, EVENTS] = ['ballast-ha', '198.18.0.100', '/run/elsewhere', '/run/events'];
const SLOWLY = { everyMs: 500 };
const DATABASE_AGENT = `#!/bin/sh
runs() { [ -e /run/database.pid ] && kill -0 "$(cat /run/database.pid)"; }
case $1 in
  start) sleep 100000 >/dev/null 2>&1 & echo $! >/run/database.pid ;;
  stop) sleep "$(cat /run/stop-seconds)"; runs && kill "$(cat /run/database.pid)"; rm -f /run/database.pid; echo database >>${EVENTS} ;;
  monitor) runs || exit 7 ;;
esac
`;
const recordingUnit = (name, stop = '') =>
  `[Unit]\nDefaultDependencies=no\n[Service]\nExecStart=sleep 100000\nExecStop=sh -c "${stop}echo ${name} >>${EVENTS}"\n`;

await mustRun(['modprobe', 'veth']);
await mustRun(['modprobe', 'softdog', 'soft_noboot=1', 'nowayout=0']);
const network = [
  'link add ha0 type veth peer ha1',
  'addr add 198.18.0.1/24 dev ha0',
  'link set ha0 up',
  'link set ha1 up',
];
await mustRun(['ip', '-batch', '-'], { input: `${network.join('\n')}\n` });
await serveName(t, undefined, 'web', { addresses: ['0.0.0.0'] });
const watchdog = `/dev/${readdirSync('/sys/class/watchdog').at(-1)}`;
const files = {
  'ha.cf': `keepalive 500ms\ndeadtime 60\nnode lab\nbcast ha0\nrealtime off\ncrm on\nwatchdog ${watchdog}\n`,
  'ldirectord.cf': `virtual=${VIP}:80\n\treal=198.18.0.1:80 gate\n\tchecktype=on\n`,
};
writeHaFolder(t, files, '/etc/ha.d');
mkdirSync('/usr/lib/ocf/resource.d/test', { recursive: true });
writeFileSync('/usr/lib/ocf/resource.d/test/Database', DATABASE_AGENT, { mode: 0o755 });
writeFileSync('/run/stop-seconds', '0');
writeFileSync(`${UNITS}/storage.service`, recordingUnit('storage'));
writeFileSync(`${UNITS}/heartbeat.service`, recordingUnit('heartbeat', 'sleep 3; '));
writeFileSync(
  `${UNITS}/down.target`,
  `[Unit]\nDefaultDependencies=no\nConflicts=${UNIT}.service storage.service\nAfter=${UNIT}.service storage.service\n`,
);

const { inside, systemctl, property, log } = await bootSystemd(
  t,
  UNIT,
  `Environment="OPTIONS=--state-dir ${STATE} --node lab"\nWatchdogSec=120\nTimeoutStartSec=300\nExecStartPre=sh -c "echo ballast >>${EVENTS}"`,
);
async function mustSystemctl(...args) {
  const { status, output } = await systemctl(...args);
  if (status !== 0) throw new Error(`systemctl ${args.join(' ')}: ${output}`);
}
async function withManager(use) {
  const manager = await connectManager({ stateDir: STATE });
  await use(manager).finally(() => manager.close());
}
async function ha(...lines) {
  for (const line of lines) await withManager((manager) => mustPcs(manager, line));
  await withManager((manager) => manager.settled(120_000));
}
function takeEvents() {
  const events = readFileSync(EVENTS, 'utf8').trim().split('\n');
  writeFileSync(EVENTS, '');
  return events;
}
/** The database's process ID if it lives, whether the address is there, and whether the table has its service. */
async function running() {
  const pid = existsSync('/run/database.pid') && readFileSync('/run/database.pid', 'utf8').trim();
  return {
    database: pid && (await inside('kill', '-0', pid)).status === 0 && pid,
    address: (await mustRun(['ip', 'addr'])).includes(VIP),
    table: (await mustRun(['ipvsadm', '-Sn'])).includes(`-a -t ${VIP}:80`),
  };
}

t.test('ballast-ha.service', async (t) => {
  t.teardown(() => void (t.passing() || t.comment(log())));
  await mustSystemctl('start', 'heartbeat');
  await mustSystemctl('start', UNIT);
  t.strictSame(
    takeEvents(),
    ['heartbeat', 'ballast'],
    'it starts once the unit that it conflicts with has stopped',
  );
  const after = (await property('After')).split(' ');
  for (const unit of ['time-sync.target', 'dbus.service', 'resource-agents-deps.target'])
    t.ok(after.includes(unit), `it comes after ${unit}`);
  t.equal(await property('TasksMax'), 'infinity');

  await ha(
    'property set stonith-enabled=false',
    'resource create storage systemd:storage --group all --force op stop timeout=120s',
    'resource create database ocf:test:Database --group all --force op stop timeout=120s',
    `resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24 --group all`,
    'resource create director ocf:heartbeat:ldirectord --group all',
  );
  const all = await waitFor('all to run', async () => {
    const found = await running();
    return Object.values(found).every(Boolean) && found;
  });
  await mustSystemctl('reload', UNIT);

  await t.test('a restart in place', async (t) => {
    const connection = openClient(undefined, { address: VIP, port: 80, timeoutMs: 120_000 });
    t.teardown(connection.close);
    t.equal(await connection.ask(), 'web');
    const service = () => Promise.all(['MainPID', 'NRestarts', 'ActiveState'].map(property));
    const before = await service();
    t.has(await inside('ballast', 'ha', 'restart', '--state-dir', STATE), { status: 0 });
    t.strictSame(await service(), before, 'systemd sees one process that runs on');
    t.strictSame(await running(), all);
    t.equal(await connection.ask(), 'web', 'the connection lives');
    t.match(await mustRun(['ipvsadm', '-L', '--daemon']), /master.*\nbackup/, 'and so does connection sync');
    t.notMatch(log(), / stopped in | ERROR /);
  });

  await t.test('a crash and a stop under maintenance', async (t) => {
    await ha('property set maintenance-mode=true');
    await systemctl('kill', '--kill-whom=main', '--signal=SIGKILL', UNIT);
    const revived = () => Promise.all(['NRestarts', 'ActiveState'].map(property));
    await eventually(t, 'the daemon is replaced', revived, ['1', 'active'], SLOWLY);
    await ha();
    t.strictSame(await running(), all, 'a crash ends nothing');
    await mustSystemctl('stop', UNIT);
    t.strictSame(await running(), all, 'and neither does a stop');
    await mustSystemctl('start', UNIT);
    await ha('property set maintenance-mode=false');
    t.strictSame(await running(), all, 'all is adopted');
    t.equal(log().match(/ started in /g).length, 4, 'and has been started only once');
  });

  await t.test('a shutdown, with a stop that takes longer than the timeout', async (t) => {
    writeFileSync(`${UNITS}/${UNIT}.service.d/timeout.conf`, '[Service]\nTimeoutStopSec=10\n');
    writeFileSync('/run/stop-seconds', '15');
    await systemctl('daemon-reload');
    takeEvents();
    await mustSystemctl('start', 'down.target');
    t.strictSame(takeEvents(), ['database', 'storage'], 'the unit is stopped in its turn');
    t.equal(await property('Result'), 'success');
    t.strictSame(await running(), { database: false, address: false, table: false });
  });
  t.notMatch(await mustRun(['dmesg']), 'Triggered - Reboot ignored', 'the watchdog never fired');
});
