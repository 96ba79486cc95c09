import t from 'tap';
import { startFrr } from '#support/bgp/frr.js';
import * as site from '#support/bgp/site.js';
import { eventually, waitFor } from '#support/wait.js';
import { changes } from './changes.js';
import { plannedWork } from './planned-work.js';

t.jobs = 2;
t.test('changes around a director', (t) => changes(t, startFrr));
t.test('planned work', (t) => plannedWork(t, startFrr));

t.test('a router that has only IPv4, and insists on its own capabilities', async (t) => {
  const { router, addMachine } = await site.buildSite(t);
  const machine = await addMachine('director');
  const { address } = machine;
  const neighbors = [{ address, asn: site.LOCAL_ASN, onlyIpv4: true, more: 'strict-capability-match' }];
  const frr = await startFrr(t, router, { asn: site.ROUTER.asn, bfd: site.PATIENT_BFD, neighbors });
  const prefixes = async () => Object.keys(await frr.routes(address));
  const [four, six] = [`${site.VIP.address}/32`, `${site.VIP.address6}/128`];
  const settings = site.settingsText({ 'graceful-restart': 120 });
  const first = await machine.run(t, settings);
  await eventually(t, 'it peers', prefixes, [four], { everyMs: 150 });

  await first.stop('SIGUSR2');
  const second = await machine.run(t, settings, undefined, { folder: first.folder, wait: false });
  const seen = new Set();
  await waitFor(
    'the next session',
    async () => seen.add(String(await prefixes())) && /established/.test(second.output),
  );
  t.strictSame([...seen], [four], 'a restart keeps the route');

  await frr.configure('address-family ipv6 unicast', `neighbor ${address} activate`);
  await eventually(t, 'IPv6 follows once the router has it', prefixes, [four, six], { everyMs: 150 });
});
