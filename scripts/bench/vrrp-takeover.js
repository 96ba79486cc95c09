// How long a VRRP backup takes to have the address after a silent cut of the master. A pair of Ballast and a pair of
// keepalived run the same file. They mostly wait, so they run side by side, and meet the same state of the machine.
import { instance } from '#support/vrrp/conf.js';
import { buildSite } from '#support/vrrp/site.js';
import { report, rounds, scoped } from './harness.js';
import { timeCuts } from './pairs/cuts.js';

const VIP = '198.18.0.100';
const PRIORITY = 100;
const PROGRAMS = ['ballast', 'keepalived'];
const SETTINGS = [
  { version: 2, intervalMs: 1000, count: 5 },
  { version: 3, intervalMs: 200, count: 9 },
  { version: 3, intervalMs: 50, count: 11 },
];

/** The protocol's Master_Down_Interval. The skew of version 2 is the same, as its interval here is a second. */
const masterDownMs = (intervalMs) => (3 + (256 - PRIORITY) / 256) * intervalMs;

/** Listens on the switch. Gives a function for the time of a machine's last advert before some other time. */
async function hearAdverts(lan) {
  const tcpdump = lan.host.start(['tcpdump', '-i', 'br0', '-nl', '-tt', '--immediate-mode', 'vrrp']);
  await tcpdump.printed(/listening on br0/);
  return (machine, before) =>
    [...tcpdump.stdout.matchAll(/^(\S+) IP (\S+)/gm)]
      .flatMap(([, seconds, sender]) => (sender === machine.address ? 1000 * Number(seconds) : []))
      .findLast((at) => at < before);
}

async function measure(t, program, { version, intervalMs, count }) {
  const { lan, machines } = buildSite(t);
  const start = (machine) => {
    const timing = [`version ${version}`, `advert_int ${intervalMs / 1000}`];
    machine.write(instance('web', 1, VIP, 'state BACKUP', `priority ${PRIORITY}`, timing));
    return machine.start(program);
  };
  const lastAdvertAt = await hearAdverts(lan);
  const samples = await timeCuts(
    { lan, nodes: machines, address: VIP, start },
    { count: rounds(count), calmMs: 1000, deadtimeMs: masterDownMs(intervalMs) },
  );
  return { ...samples, silence: samples.taken.map(({ at, from }) => at - lastAdvertAt(from, at)) };
}

for (const setting of SETTINGS) {
  const { version, intervalMs } = setting;
  const results = await scoped((t) => Promise.all(PROGRAMS.map((program) => measure(t, program, setting))));
  const samples = (kind) => Object.fromEntries(PROGRAMS.map((name, index) => [name, results[index][kind]]));
  const title = `version ${version} at ${intervalMs} ms`;
  report(`Cut until the backup has the address, ${title}`, 'ms', samples('takeover'), {
    against: 'keepalived',
    target: "no slower than keepalived; the cut's place between two adverts spreads both over one interval",
  });
  report(`Last advert until the backup has the address, ${title}`, 'ms', samples('silence'), {
    against: 'keepalived',
    target: `no slower than keepalived; the protocol waits ${Math.round(masterDownMs(intervalMs))}`,
  });
  report(`Address on neither node after the cut heals, ${title}`, 'ms', samples('vacancy'), { target: '0' });
}
