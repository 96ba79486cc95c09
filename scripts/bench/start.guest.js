// From the start of the program until each of 1,000 servers has passed its check and is in the kernel's table.
import { ballast, keepalived, ldirectord } from './directors/directors.js';
import { kernelTable, loopbackSite } from './directors/site.js';
import { report, rounds, scoped } from './harness.js';

// ldirectord starts ipvsadm for every server, and is not waited for to the end.
const PATIENCE_SECONDS = 150;
const CONTENDERS = {
  ballast: [ballast(), rounds(3)],
  keepalived: [keepalived, rounds(3)],
  ldirectord: [ldirectord, rounds(1)],
};

async function measure(t, name, prepare) {
  const { host, site } = await loopbackSite(t, 1000, 10);
  const table = kernelTable(t, host);
  const file = prepare(t, site);
  const startedAt = performance.now();
  file.launch(host);
  await table.complete(site, PATIENCE_SECONDS * 1000).catch(() => {
    console.log(`${name} had not finished after ${PATIENCE_SECONDS} s, so its time is a lower bound.`);
  });
  return (performance.now() - startedAt) / 1000;
}

const times = {};
for (const [name, [prepare, count]] of Object.entries(CONTENDERS)) {
  times[name] = [];
  for (let round = 0; round < count; round++)
    times[name].push(await scoped((t) => measure(t, name, prepare)));
}
report('Start until the table is complete', 's', times, {
  against: 'ldirectord',
  target: '0.1 x ldirectord',
});
