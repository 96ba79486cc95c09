// A master whose links and addresses change under it, by a reload or by an operator's hand.
import t from 'tap';
import { block, instance } from '#support/vrrp/conf.js';
import { buildSite } from '#support/vrrp/site.js';
import { eventually } from '#support/wait.js';

const { machines, lan, until, holders } = buildSite(t, ['a']);
const [a] = machines;
const QUICK = ['version 3', 'advert_int 0.1'];
const VIP = '198.18.0.100';
const virtualMac = () =>
  a.host
    .ip('link show')
    .match(/vrrp\.7@(\w+): <.*?(LOWER_UP)?>/)
    ?.slice(1);

lan.plug(a.host, 'eth1', ['198.19.0.1/24']);
a.host.sysctl('net.ipv4.conf.all.promote_secondaries=0', 'net.ipv4.conf.eth0.promote_secondaries=0');
const first = instance('first', 1, '198.19.5.1/24', QUICK);
a.write(first);
await a.start('ballast');

await t.test("the first address of a subnet does not take the subnet's others with it", async (t) => {
  await until('a', '198.19.5.1');
  a.host.ip('address add 198.19.5.2/24 dev eth0');
  await a.reload(instance('web', 7, VIP, QUICK, 'use_vmac'));
  await until('', '198.19.5.1');
  t.strictSame(holders('198.19.5.2'), ['a']);
});

await t.test("a virtual MAC's link follows the interface, and is put back", async (t) => {
  await until('a', VIP);
  await a.reload(instance('web', 7, VIP, QUICK, 'use_vmac', 'interface eth1'));
  await eventually(t, 'after a reload', virtualMac, ['eth1', 'LOWER_UP']);
  await until('a', VIP);
  a.host.ip('link set vrrp.7 down');
  await eventually(t, 'after it was set down', virtualMac, ['eth1', 'LOWER_UP']);
  a.host.ip('link delete eth1');
  await a.daemon.printed(/Entering FAULT STATE/);
  lan.plug(a.host, 'eth1', ['198.19.0.1/24']);
  await eventually(t, 'after the interface was made again', virtualMac, ['eth1', 'LOWER_UP']);
  await until('a', VIP);
});

await t.test('a node that no unicast advert can reach does not become master', async (t) => {
  const unicast = ['unicast_src_ip 198.18.0.77', block('unicast_peer', '198.18.0.9')];
  await a.reload(instance('deaf', 8, '198.18.0.108', QUICK, unicast));
  t.match(
    await a.ballast('vrrp', 'status'),
    /deaf +FAULT .* its unicast_src_ip 198.18.0.77 is not an address of this machine/,
  );
  a.host.ip('address add 198.18.0.77/24 dev eth0');
  await until('a', '198.18.0.108');
});
