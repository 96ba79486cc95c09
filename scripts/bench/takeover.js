// How long a service address takes to reach the standby after a cut, and for how long no node has it once the cut
// heals.
// Arguments narrow the contenders, as in `node scripts/bench/takeover.js ballast keepalived`.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildCluster, LDIRECTORD_CF, VIP } from '#support/cluster.js';
import { bootMachine } from '../../test/system/heartbeat/machine.js';
import { report, rounds, scoped } from './harness.js';
import { timeCuts } from './pairs/cuts.js';

const TIMINGS = [
  { keepaliveMs: 100, deadtimeMs: 500 },
  { keepaliveMs: 20, deadtimeMs: 100 },
];
const ADDRESS = `IPaddr2::${VIP}/24/eth0`;

const haCf = ({ keepaliveMs, deadtimeMs }, peer) =>
  `keepalive ${keepaliveMs}ms\nwarntime ${deadtimeMs * 0.6}ms\ndeadtime ${deadtimeMs}ms\ninitdead 10\n` +
  `auto_failback off\nucast eth0 ${peer.address}\nnode a b\nrealtime off\n`;

/** `calmMs` is for how long a pair is left alone before the next cut. */
const CONTENDERS = {
  ballast: {
    calmMs: 1500,
    async start(t, node, peer, timing) {
      node.write({
        'ha.cf': haCf(timing, peer),
        haresources: `a ${ADDRESS} ldirectord\n`,
        'ldirectord.cf': LDIRECTORD_CF,
      });
      await node.start();
    },
  },
  keepalived: {
    calmMs: 1500,
    async start(t, { host, folder, name }, peer, { deadtimeMs }) {
      // VRRP gives up after three intervals, which it counts in hundredths of a second. Rounding down favours it.
      const config = `vrrp_instance web {
        version 3
        state BACKUP
        nopreempt
        interface eth0
        virtual_router_id 1
        priority ${name === 'a' ? 254 : 253}
        advert_int ${Math.floor(deadtimeMs / 30) / 100}
        virtual_ipaddress {
          ${VIP}/24
        }
      }\n`;
      const file = (extension) => join(folder, `keepalived.${extension}`);
      writeFileSync(file('conf'), config);
      host.start([
        'keepalived',
        '--dont-fork',
        '--vrrp',
        '-l',
        '-G',
        '-f',
        file('conf'),
        '-p',
        file('pid'),
        '-r',
        file('vrrp'),
      ]);
    },
  },
  heartbeat: {
    // It restarts after a healed cut.
    calmMs: 12_000,
    async start(t, { host, name }, peer, timing) {
      const files = {
        'ha.cf': `${haCf(timing, peer)}logfile /var/lib/heartbeat/ha.log\nlogfacility none\ncoredumps false\n`,
        authkeys: 'auth 1\n1 sha1 a-key-for-tests-only\n',
        haresources: `a ${ADDRESS}\n`,
      };
      await (await bootMachine(t, host, name, files)).startHeartbeat();
    },
  },
};

async function measure(t, { start, calmMs }, timing) {
  const { lan, nodes } = await buildCluster(t, ['a', 'b']);
  return timeCuts(
    { lan, nodes, address: VIP, start: (node, peer) => start(t, node, peer, timing) },
    { count: rounds(7), calmMs, deadtimeMs: timing.deadtimeMs },
  );
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CONTENDERS);
for (const timing of TIMINGS) {
  const [takeover, vacancy] = [{}, {}];
  const setting = `keepalive ${timing.keepaliveMs}ms, deadtime ${timing.deadtimeMs}ms`;
  for (const name of chosen) {
    try {
      ({ takeover: takeover[name], vacancy: vacancy[name] } = await scoped((t) =>
        measure(t, CONTENDERS[name], timing),
      ));
    } catch (error) {
      if (name === 'ballast') throw error;
      console.log(`\n${name} did not hold up at ${setting}: ${error.message}`);
    }
  }
  const against = 'keepalived' in takeover ? 'keepalived' : undefined;
  report(`Cut until the standby has the address, ${setting}`, 'ms', takeover, {
    against,
    target: `at most ${timing.deadtimeMs + 25}`,
  });
  report(`Address on neither node after the cut heals, ${setting}`, 'ms', vacancy, { target: '0' });
}
