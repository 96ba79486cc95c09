// One server's weight is changed in the file: the time from SIGHUP until the kernel has it.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { waitFor } from '#support/wait.js';
import { ballast, keepalived } from './directors/directors.js';
import { kernelTable, loopbackSite } from './directors/site.js';
import { median, report, rounds, scoped } from './harness.js';

const PATIENCE_MS = 150_000;
/** With the number of reloads. keepalived takes minutes over the larger. */
const SIZES = new Map([
  [2000, 15],
  [20_000, 3],
]);

/** Waits until the guest is mostly idle, as a reload goes on after its write. */
async function calm() {
  const idleTicks = () => Number(readFileSync('/proc/stat', 'utf8').split(/\s+/)[4]);
  const mostlyIdle = async () => {
    const before = idleTicks();
    await sleep(300);
    return idleTicks() - before >= 24;
  };
  await waitFor('an idle guest', mostlyIdle, { timeoutMs: PATIENCE_MS });
}

async function measure(t, prepare, size) {
  const { host, site } = await loopbackSite(t, size, 3600);
  // Otherwise keepalived checks every server at once after each reload, which it cannot at this size.
  site.trusting = true;
  const table = kernelTable(t, host);
  const file = prepare(t, site);
  const program = file.launch(host);
  await table.complete(site, PATIENCE_MS);
  const service = site.services[site.services.length / 2];
  const server = service.servers[50];
  const [times, writes] = [[], []];
  for (let round = 0; round < rounds(SIZES.get(size)); round++) {
    server.weight = round + 2;
    file.rewrite(site);
    await calm();
    const [from, signalledAt] = [program.output.length, performance.now()];
    program.signal('SIGHUP');
    const patience = { everyMs: size / 400, timeoutMs: PATIENCE_MS };
    await waitFor('the new weight', () => table.weight(service, server) === server.weight, patience);
    times.push(performance.now() - signalledAt);
    await calm();
    writes.push(program.output.slice(from).match(/\] table: /g)?.length ?? 0);
  }
  return { times, writes };
}

const own = [];
for (const size of SIZES.keys()) {
  const { times, writes } = await scoped((t) => measure(t, ballast({ args: ['--verbose'] }), size));
  const samples = { ballast: times };
  await scoped((t) => measure(t, keepalived, size)).then(
    (result) => (samples.keepalived = result.times),
    (error) => console.log(`\nkeepalived was given up at ${size} servers: ${error.message}`),
  );
  report(`Reload of ${size} servers with one line changed`, 'ms', samples, {
    against: samples.keepalived && 'keepalived',
    target: '1 x keepalived',
  });
  report('Entries written, as --verbose logs them', 'writes', { ballast: writes }, { target: '1' });
  own.push(median(times));
}
console.log(`\nTen times the size costs Ballast ${(own[1] / own[0]).toFixed(1)} times as much\n  target: 12`);
