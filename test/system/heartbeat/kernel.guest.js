// Connection sync and the watchdog, which only the guest's kernel has.
import { readdirSync } from 'node:fs';
import t from 'tap';
import { mustRun } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';
import { hostsOnSwitch, startNode } from './rig.js';

const HA_CF = 'keepalive 200ms\ndeadtime 5\nnode a b\nbcast eth0\nrealtime off\n';

await mustRun(['modprobe', '--all', 'veth', 'bridge']);

t.test(
  'a node that starts late learns the connections that are in use, and its own are learnt too',
  async (t) => {
    const [first, second, client] = hostsOnSwitch(t, ['a', 'b', 'client']);
    // Each director is its own real server, on an address of its own.
    const connect = async (host, index) => {
      const [vip, port] = [`198.18.0.${100 + index}`, 7000 + index];
      host.ip(`addr add ${vip}/24 dev eth0`);
      await host.ipvsadm('-R', {
        input: `-A -t ${vip}:${port} -s rr\n-a -t ${vip}:${port} -r 198.18.0.${index} -g\n`,
      });
      host.start(['socat', `tcp-listen:${port}`, 'pipe']);
      const talker = client.start([
        'sh',
        '-c',
        `while sleep 0.5; do echo hello; done | socat - tcp:${vip}:${port},retry=100,interval=0.2`,
      ]);
      await talker.printed(/(hello\n){6}/);
    };
    const knows = async (host, port) =>
      new RegExp(`ESTABLISHED .*:${port} `).test(await host.ipvsadm('-Lnc'));

    const a = await startNode(t, first, 'a', HA_CF);
    await a.ask('sync');
    await connect(first, 1);
    const b = await startNode(t, second, 'b', HA_CF);
    await b.ask('sync');
    t.equal(await b.ask('warm'), false);
    t.match(await second.ipvsadm('-L --daemon'), /master sync daemon.*eth0.*\nbackup sync daemon.*eth0/);
    await waitFor('b to be warm', () => b.ask('warm'));
    await eventually(t, 'a connection older than the node is known', () => knows(second, 7001), true);
    await connect(second, 2);
    await eventually(t, 'and sync runs the other way', () => knows(first, 7002), true);

    const from = b.output.length;
    await second.ipvsadm('--stop-daemon backup');
    await b.printed(/connection sync runs both ways on eth0/, { from });
  },
);

t.test(
  'the watchdog is fed, disarmed by a clean stop, and left to fire by a node that fences itself',
  async (t) => {
    await mustRun(['modprobe', 'softdog', 'soft_noboot=1', 'nowayout=0']);
    // /dev/watchdog may be the guest's own device.
    const device = readdirSync('/sys/class/watchdog').at(-1);
    const fired = async () => (await mustRun(['dmesg'])).includes('Triggered - Reboot ignored');
    const uptime = async () => parseFloat(await mustRun(['cat', '/proc/uptime']));
    const outlast = async (ms) => {
      const end = (await uptime()) + ms / 1000 + 1;
      await waitFor("the watchdog's time to pass", async () => (await uptime()) > end, { everyMs: 500 });
    };
    const [host] = hostsOnSwitch(t, ['a']);
    const haCf = `${HA_CF}deadtime 3\nwatchdog /dev/${device}\n`;
    const first = await startNode(t, host, 'a', haCf);
    t.equal(await first.ask('watchdogMs'), 4000);
    await outlast(4000);
    await first.ask('close');
    await outlast(4000);
    t.notOk(await fired());
    await (await startNode(t, host, 'a', haCf)).ask('fenceSelf');
    await eventually(t, 'it fires', fired, true);
  },
);
