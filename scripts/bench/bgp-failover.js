// What a client loses when the primary of two directors goes. BIRD is the router, and the directors run the proxy,
// so that a dead daemon serves nothing. The peer is BIRD on the director, as it is used beside keepalived.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startBird } from '#support/bgp/bird.js';
import * as site from '#support/bgp/site.js';
import { temporaryFolder } from '#support/process.js';
import { ask, serveName } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';
import { report, rounds, scoped } from './harness.js';

const { CHECK_TIMES, LOCAL_ASN, localVirtual, ROUTER, settingsText, VIP } = site;
const BFD = { intervalMs: 100, multiplier: 3 };
const REQUEST_EVERY_MS = 2;
/** Less than the kernel waits before it sends a lost SYN again. */
const WEB = { address: VIP.address, port: 80, timeoutMs: 900 };
const LONGEST_RUN_MS = 10_000;

const startBallast = (t, machine, med) =>
  machine.run(t, settingsText({ med, bfd: 'yes' }), CHECK_TIMES + localVirtual(VIP.address));

/** BIRD announces, and a web server stands for the balancer, which ends with it. */
async function startBirdSpeaker(t, { host, name }, med) {
  const folder = temporaryFolder(t);
  const config = `protocol device {}
    protocol direct { ipv4; interface "lo"; }
    protocol bfd { interface "*" { interval ${BFD.intervalMs} ms; multiplier ${BFD.multiplier}; }; }
    protocol bgp {
      local as ${LOCAL_ASN}; neighbor ${ROUTER.address} as ${ROUTER.asn}; bfd on; connect delay time 1;
      ipv4 { import none; export filter { bgp_med = ${med}; accept; }; };
    }`;
  writeFileSync(join(folder, 'bird.conf'), config);
  host.configure('lo', [`${VIP.address}/32`]);
  const server = await serveName(t, host, name);
  const bird = host.start(['bird', '-f', '-c', join(folder, 'bird.conf'), '-s', join(folder, 'bird.ctl')]);
  void bird.exited.then(server.stop);
  return bird;
}

/** Starts a request on a new connection every few milliseconds, from before `fault` until `until` resolves. */
async function requestsAround(client, fault, until) {
  const requests = [];
  const timer = setInterval(() => {
    const request = { startedAt: performance.now() };
    const answered = (answer) => Object.assign(request, { answer, endedAt: performance.now() });
    request.done = (async () =>
      answered(await ask(client, WEB).catch((error) => error.code ?? error.message)))();
    requests.push(request);
  }, REQUEST_EVERY_MS);
  try {
    // The fault must fall anywhere between two BFD packets.
    await sleep(300 + Math.random() * BFD.intervalMs);
    const faultAt = fault();
    const moved = () => requests.find(({ answer }) => answer === 'standby');
    await waitFor('the standby to serve', moved, { timeoutMs: LONGEST_RUN_MS });
    await until;
    clearInterval(timer);
    await Promise.all(requests.map(({ done }) => done));
    return { requests, outageMs: moved().endedAt - faultAt };
  } finally {
    clearInterval(timer);
  }
}

async function measure(t, startSpeaker, fault) {
  const { client, router, addMachine } = await site.buildSite(t);
  const [primary, standby] = [await addMachine('primary'), await addMachine('standby')];
  const neighbors = [primary, standby].map(({ address }) => ({ address, asn: LOCAL_ASN, bfd: true }));
  const bird = await startBird(t, router, { asn: ROUTER.asn, bfd: BFD, neighbors });
  await startSpeaker(t, standby, 100);
  await waitFor('the standby', async () => (await ask(client, WEB)) === 'standby');
  const speaker = await startSpeaker(t, primary, 0);
  await waitFor('the primary', async () => (await ask(client, WEB)) === 'primary');
  for (const { address } of neighbors) await waitFor('BFD', () => bird.bfdUp(address));
  return requestsAround(
    client,
    () => (fault.cause(speaker, primary), performance.now()),
    fault.ends ? speaker.exited : undefined,
  );
}

async function sample(fault) {
  const results = {};
  for (const [name, startSpeaker] of Object.entries({ ballast: startBallast, bird: startBirdSpeaker })) {
    results[name] = [];
    for (let round = 0; round < rounds(7); round++) {
      results[name].push(await scoped((t) => measure(t, startSpeaker, fault)));
    }
  }
  return (figureOf) =>
    Object.fromEntries(Object.entries(results).map(([name, runs]) => [name, runs.map(figureOf)]));
}

const outage = ({ outageMs }) => outageMs;
const killed = await sample({ cause: (speaker) => speaker.signal('SIGKILL') });
report('kill -9 until the standby answers', 'ms', killed(outage), { against: 'bird', target: 'under 100' });

const cut = await sample({ cause: (_, { link }) => link.cut() });
report('Silent cut until the standby answers, BFD at 3 x 100 ms', 'ms', cut(outage), {
  against: 'bird',
  target: 'under 500',
});

// A connection that is open at the instant when the route moves is reset by the standby, which does not know it.
const stopped = await sample({ cause: (speaker) => speaker.signal('SIGTERM'), ends: true });
const counting = (matches) =>
  stopped(({ requests }) => requests.filter(({ answer }) => matches(answer)).length);
const wasOpen = (answer) => answer === 'ECONNRESET' || answer === 'EPIPE';
const failed = (answer) => answer !== 'primary' && answer !== 'standby' && !wasOpen(answer);
report('Planned stop: new requests refused or lost', 'requests', counting(failed), { target: '0' });
report('Planned stop: connections reset as the route moved', 'requests', counting(wasOpen));
