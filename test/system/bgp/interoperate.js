// What must hold with every router, as seen in that router's own table.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import * as site from '#support/bgp/site.js';
import { temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const { CHECK_TIMES, LOCAL_ASN, localVirtual, PATIENT_BFD, ROUTER, settingsText, VIP } = site;
const [PREFIX, PREFIX6] = [`${VIP.address}/32`, `${VIP.address6}/128`];
const BOTH = [PREFIX, PREFIX6];
const WIDE_ASN = 4200000001;
const PASSWORD = 'open-sesame';
const POLLING = { everyMs: 150 };
const LOST = /BGP session gone/;

export async function interoperate(t, startRouter) {
  const { router: routerHost, addMachine } = await site.buildSite(t);
  const machines = {};
  for (const name of ['external', 'internal', 'restarting', 'hanging'])
    machines[name] = await addMachine(name);
  const { external, internal, restarting, hanging } = machines;
  const router = await startRouter(t, routerHost, {
    ...{ asn: ROUTER.asn, bfd: PATIENT_BFD },
    neighbors: [
      { address: external.address, asn: WIDE_ASN, password: PASSWORD, bfd: true },
      { address: internal.address6, asn: ROUTER.asn, password: PASSWORD, bfd: true },
      { address: restarting.address, asn: LOCAL_ASN, bfd: true },
      { address: hanging.address, asn: LOCAL_ASN, bfd: true },
    ],
  });
  const bfdKeys = router.bfdUp ? site.PATIENT_BFD_KEYS : {};
  const prefixes = async (address) => Object.keys(await router.routes(address)).sort();
  const holds = (t, what, address, expected) =>
    eventually(t, what, () => prefixes(address), expected, POLLING);
  const shows = (t, what, address, expected) =>
    eventually(t, what, () => router.routes(address), expected, POLLING);
  const bfdComesUp = async (daemon, address) => {
    if (!router.bfdUp) return;
    await waitFor('BFD at the router', () => router.bfdUp(address), POLLING);
    await daemon.printed(/BFD with \S+ is up/);
  };
  // Each part has a machine and a peering of its own.
  t.jobs = 4;

  t.test('eBGP over IPv4, with MD5 and a 4-byte AS number', async (t) => {
    const { address, address6, server } = external;
    const settings = (med) =>
      settingsText(
        { 'local-asn': WIDE_ASN, med, communities: '64600:10 4200000001:1:2', 'drain-time': 0, ...bfdKeys },
        { password: PASSWORD },
      );
    const own = ['bgpmed=7', `bgpaspath=${WIDE_ASN} ${WIDE_ASN}`, 'bgpcommunities=64600:20'];
    const config = (third) =>
      CHECK_TIMES +
      localVirtual(VIP.address) +
      localVirtual(VIP.address6, ...own) +
      localVirtual('198.19.0.3', third);
    const usual = { nextHop: address, asPath: `${WIDE_ASN}`, med: 50, localPreference: 100 };
    usual.communities = ['64600:10', '4200000001:1:2'];
    const six = {
      ...usual,
      nextHop: address6,
      asPath: `${WIDE_ASN} ${WIDE_ASN}`,
      med: 7,
      communities: ['64600:20'],
    };

    const daemon = await external.run(t, settings(50), config('bgp=no'));
    await shows(t, 'both families, with their attributes', address, { [PREFIX]: usual, [PREFIX6]: six });
    await bfdComesUp(daemon, address);

    if (router.askRefresh) {
      const before = await router.updates(address);
      await router.askRefresh(address);
      await eventually(
        t,
        'a refresh is answered',
        async () => (await router.updates(address)) > before,
        true,
      );
    }
    t.equal(await daemon.reconfigure(settings(60), config('bgp=yes')), 'reloaded');
    const changed = { ...usual, med: 60 };
    await shows(t, 'a reload', address, { [PREFIX]: changed, '198.19.0.3/32': changed, [PREFIX6]: six });
    server.healthy = false;
    await holds(t, 'a dead pool withdraws', address, []);
    server.healthy = true;
    await holds(t, 'a live one announces', address, [PREFIX, '198.19.0.3/32', PREFIX6]);
    t.notMatch(daemon.output, LOST, 'all in one session');
    t.notMatch(daemon.output, PASSWORD);

    t.equal(await daemon.stop(), 0);
    await holds(t, 'a stop leaves no route', address, []);
  });

  t.test('iBGP over IPv6, with MD5, called by the router', async (t) => {
    const { address, address6 } = internal;
    const settings = settingsText(
      { 'local-asn': ROUTER.asn, 'local-preference': 200, med: 1, listen: 'yes', ...bfdKeys },
      { address: ROUTER.address6, password: PASSWORD, passive: 'yes' },
    );
    const daemon = await internal.run(t, settings);
    const path = { asPath: '', med: 1, localPreference: 200, communities: [] };
    const routes = { [PREFIX]: { nextHop: address, ...path }, [PREFIX6]: { nextHop: address6, ...path } };
    await shows(t, 'both families', address6, routes);
    await bfdComesUp(daemon, address6);
    if (router.bfdUp) internal.link.cut();
    else daemon.signal('SIGKILL');
    await holds(t, router.bfdUp ? 'BFD notices a silent cut' : 'kill -9 takes the routes', address6, []);
    if (!router.bfdUp) return;
    await daemon.printed(/BGP session gone.*BFD down/);
    internal.link.mend();
    await holds(t, 'the routes return with the cable', address6, BOTH);
  });

  t.test('graceful restart', async (t) => {
    const { address } = restarting;
    const settings = settingsText({ 'graceful-restart': 120, 'drain-time': 0, ...bfdKeys });
    const first = await restarting.run(t, settings);
    await holds(t, 'announced', address, BOTH);
    await bfdComesUp(first, address);
    t.equal(await first.stop('SIGUSR2'), 0);
    await waitFor('the session to end', async () => !(await router.established(address)), POLLING);
    // Nothing shows that the router's BFD has let its detection time pass.
    if (router.bfdUp) await sleep(PATIENT_BFD.intervalMs * PATIENT_BFD.multiplier + 500);
    t.strictSame(await prefixes(address), BOTH, 'the routes outlive the daemon');

    const text = CHECK_TIMES + localVirtual(VIP.address);
    const second = await restarting.run(t, settings, text, { folder: first.folder, wait: false });
    const seen = new Set();
    await waitFor('the stale route to go', async () => {
      const found = (await prefixes(address)).join();
      return seen.add(found) && !found.includes(PREFIX6);
    });
    seen.delete(BOTH.join());
    t.strictSame([...seen], [PREFIX], 'the next daemon keeps one route throughout, and ends the other');
    await bfdComesUp(second, address);
    t.equal(await second.stop(), 0);
    await holds(t, 'a stop is no restart', address, []);
  });

  t.test('a busy daemon keeps its routes, and a hung one loses them', async (t) => {
    const { address } = hanging;
    const stallFile = join(temporaryFolder(t), 'stall');
    const nodeOptions = [`--import=${new URL(`stall.js?while=${stallFile}`, import.meta.url)}`];
    const settings = (limit) =>
      settingsText({ 'hold-time': 4, 'hang-timeout': limit, 'graceful-restart': 120, ...bfdKeys });
    const daemon = await hanging.run(t, settings(600), undefined, { nodeOptions });
    const whileStalled = async (action) => {
      const from = daemon.output.length;
      writeFileSync(stallFile, '');
      daemon.signal('SIGWINCH');
      await daemon.printed(/stalling/, { from });
      await action();
      rmSync(stallFile);
    };
    await holds(t, 'announced', address, BOTH);
    await bfdComesUp(daemon, address);
    await whileStalled(() => sleep(5000));
    await daemon.reconfigure(settings(2));
    t.notMatch(daemon.output, LOST, 'a stall longer than the hold time and BFD costs nothing');

    await whileStalled(() => holds(t, 'past hang-timeout, the routes go', address, []));
    await daemon.printed(/has stood still for 2s/);
    await holds(t, 'and they return', address, BOTH);
  });
}
