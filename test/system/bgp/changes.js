// What must hold with BIRD and FRR when something changes around a director.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { openPeerReceiver } from '#src/linux/peer-socket.js';
import * as site from '#support/bgp/site.js';
import { cable, Host } from '#support/network.js';
import { ask, serveName, within } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

const { CHECK_TIMES, LOCAL_ASN, localVirtual, PATIENT_BFD, PATIENT_BFD_KEYS, ROUTER, settingsText, VIP } =
  site;
const POLLING = { everyMs: 150 };
const LOST = /BGP session gone/;
const linkLocalOf = (host, link) => /inet6 (fe80[^/]+)/.exec(host.ip(`addr show dev ${link}`))?.[1];

export async function changes(t, startRouter) {
  const { client, router: routerHost, addMachine, nextHops } = await site.buildSite(t);
  const machines = {};
  for (const name of ['renumbered', 'crashing', 'weighted']) machines[name] = await addMachine(name);
  const { renumbered, crashing, weighted } = machines;
  // An interface with nothing but its link-local address, whose name Node would not take as a zone.
  const bare = new Host(t, 'unnumbered');
  cable([bare, 'up_link', []], [routerHost, 'downlink', []]);
  const bareAddress = await waitFor('a link-local address', () => linkLocalOf(bare, 'up_link'));
  const router = await startRouter(t, routerHost, {
    asn: ROUTER.asn,
    bfd: PATIENT_BFD,
    neighbors: [
      { address: renumbered.address, asn: LOCAL_ASN },
      { address: crashing.address, asn: LOCAL_ASN, bfd: true },
      { address: weighted.address, asn: LOCAL_ASN },
      { address: bareAddress, link: 'downlink', asn: LOCAL_ASN, bfd: true, password: 'open-sesame' },
    ],
  });
  const becomes = (t, what, read, expected) => eventually(t, what, read, expected, POLLING);
  const holds = (t, what, { address }, expected) =>
    becomes(t, what, async () => Object.keys(await router.routes(address)), expected);
  const serves = (t, address, name) =>
    becomes(t, `${address} is served`, () => ask(client, { address, port: 80, timeoutMs: 500 }), name);
  // Each part has a machine, a peering and service addresses of its own.
  t.jobs = 4;

  t.test("the IPv6 next hop follows the kernel's addresses", async (t) => {
    const { host, address, address6 } = renumbered;
    const sendsTo = (what, global) =>
      becomes(t, what, () => router.nextHops(address, `${VIP.address6}/128`), [
        global,
        linkLocalOf(host, 'lan'),
      ]);
    host.sysctl('net.ipv6.conf.lan.accept_dad=1');
    host.ip(
      'addr add 2001:db8:bad::1/64 dev lan nodad preferred_lft 0',
      `addr add ${weighted.address6}/64 dev lan`,
    );
    await waitFor('the duplicate to be found', () => /dadfailed/.test(host.ip('addr show dev lan')));
    const daemon = await renumbered.run(t, settingsText(), CHECK_TIMES + localVirtual(VIP.address6));
    await sendsTo('neither a duplicate nor a deprecated address', address6);
    await serves(t, VIP.address6, 'renumbered');

    host.configure('lan', ['2001:db8::71/64']);
    host.ip(`addr change ${address6}/64 dev lan preferred_lft 0`);
    await sendsTo('one that is deprecated gives way', '2001:db8::71');
    host.ip(...['2001:db8:bad::1', address6, '2001:db8::71'].map((each) => `addr del ${each}/64 dev lan`));
    await holds(t, 'with none, the route is withdrawn', renumbered, []);
    t.match((await daemon.command('bgp', 'status')).stdout, /edge: cannot announce IPv6 addresses/);
    host.ip('addr add 2001:db8::72/64 dev lan');
    await sendsTo('one that is added later is used', '2001:db8::72');
    t.notMatch(daemon.output, LOST);
  });

  t.test('a first start, a taken BFD port, a restart and a crash', async (t) => {
    const { host, address } = crashing;
    const settings = settingsText({ 'graceful-restart': 600, ...PATIENT_BFD_KEYS });
    const config = CHECK_TIMES + localVirtual('198.19.0.2');
    const other = createSocket('udp4');
    other.bind({ fd: within(host, () => openPeerReceiver({ address: '0.0.0.0', port: 3784 }, false)) });
    const first = await crashing.run(t, settings, config);
    await holds(t, 'announced', crashing, ['198.19.0.2/32']);
    t.strictSame(await router.restart(address), { restarted: false, forwardingKept: false });
    await first.printed(/another program has UDP port 3784/).finally(() => once(other.close(), 'close'));
    await becomes(t, 'BFD comes up once its port is free', () => router.bfdUp(address), true);
    await first.printed(/BFD with \S+ is up/);

    await first.stop('SIGUSR2');
    const second = await crashing.run(t, settings, config, { folder: first.folder });
    await second.printed(/BFD with \S+ is up/);
    await waitFor('the session', () => router.established(address), POLLING);
    t.has(await router.restart(address), { forwardingKept: true }, 'a restart says that it is one');
    await holds(t, 'still announced', crashing, ['198.19.0.2/32']);
    // The router's end may come up after ours, and only a session that is up can go down.
    await waitFor('BFD at the router', () => router.bfdUp(address), POLLING);
    process.kill(-second.pid, 'SIGKILL');
    await holds(t, 'a crash takes the route, long before the restart time', crashing, []);
  });

  t.test('the link bandwidth follows the pooled weight', async (t) => {
    const second = await serveName(t, weighted.host, 'second', { port: 8081 });
    const config =
      CHECK_TIMES + site.virtualText('198.19.0.3', ['127.0.0.1:8080 masq 10', '127.0.0.1:8081 masq 30']);
    const settings = settingsText({ 'link-bandwidth': 'yes', 'link-bandwidth-damping': '1s' });
    const daemon = await weighted.run(t, settings, config);
    const has = (what, megabits) =>
      becomes(t, what, () => router.bandwidth(weighted.address, '198.19.0.3/32'), (megabits * 1e6) / 8);
    await has('both servers', 40);
    second.healthy = false;
    await has('one has failed', 10);
    await daemon.command('weight', '127.0.0.1:8080', '25');
    await has("an operator's weight", 25);
    t.has(JSON.parse((await daemon.command('bgp', 'status', '--json')).stdout).routes, [{ weight: 25 }]);
    t.notMatch(daemon.output, LOST);
  });

  t.test('an unnumbered peer', async (t) => {
    const addresses = ['198.19.0.4', '2001:db8:19::4'];
    const routerAddress = await waitFor('its address', () => linkLocalOf(routerHost, 'downlink'));
    for (const all of ['0.0.0.0/0', '::/0'])
      bare.ip(`route replace ${all} via inet6 ${routerAddress} dev up_link`);
    await serveName(t, bare, 'unnumbered', { port: 8080 });
    const config = CHECK_TIMES + addresses.map((address) => localVirtual(address)).join('');
    const settings = (bgp, peer) =>
      settingsText({ ...bgp, ...PATIENT_BFD_KEYS }, { password: 'open-sesame', ...peer });
    const daemon = await site.runWithSettings(
      t,
      config,
      settings({}, { address: undefined, interface: 'up_link' }),
      {
        host: bare,
        args: ['--dataplane', 'proxy'],
      },
    );
    for (const address of addresses) await serves(t, address, 'unnumbered');
    t.strictSame(nextHops(addresses[0]), [bareAddress], 'an IPv4 route, by an IPv6 next hop');
    await becomes(t, 'BFD is up', () => router.bfdUp(bareAddress), true);
    t.match((await daemon.command('bgp', 'status')).stdout, `edge ${routerAddress}%up_link`);
    t.notMatch(routerHost.ip('route show table all'), /default/, 'our advertisements give no default route');

    const from = daemon.output.length;
    await daemon.reconfigure(
      settings({ listen: 'yes' }, { address: `${routerAddress}%up_link`, passive: 'yes' }),
    );
    await daemon.printed(/session established/, { from });
    await becomes(t, 'and with its address given, called by it', () => nextHops(addresses[1]), [bareAddress]);
  });
}
