// A small site in network namespaces, for the lab guest:
//
//   client --- director --- switch --- servers a, b, c ...
//      \_______________________/  replies by direct routing and IPIP come back this way
import { cable, Host, Switch } from './network.js';
import { mustRun } from './process.js';
import { serveName } from './traffic.js';

/** Service addresses. The director has them all; the servers also have the two direct ones. */
export const VIP = {
  nat: '198.19.0.1',
  nat6: '2001:db8:19::1',
  direct: '198.19.0.2',
  direct6: '2001:db8:19::2',
};
/** The client's two source addresses toward `VIP.nat`. */
export const CLIENT_ADDRESSES = ['198.18.0.2', '198.18.0.3'];

/** Each server is a `serveName` on port 80, with its `host`, `address` and `address6`. */
export async function buildLab(t, { servers: count = 3 } = {}) {
  await mustRun(['modprobe', '--all', 'ipip', 'veth', 'bridge']);
  const [client, director, back] = [new Host(t, 'client'), new Host(t, 'director'), new Switch(t)];
  for (const host of [client, director]) host.sysctl('net.ipv6.conf.default.accept_dad=0');
  const direct = [`${VIP.direct}/32`, `${VIP.direct6}/128`];
  cable(
    [client, 'front', [...CLIENT_ADDRESSES.map((address) => `${address}/24`), '2001:db8::2/64']],
    [director, 'front', ['198.18.0.1/24', '2001:db8::1/64', `${VIP.nat}/32`, `${VIP.nat6}/128`, ...direct]],
  );
  back.plug(director, 'back', ['198.18.1.1/24', '2001:db8:1::1/64']);
  back.plug(client, 'back', ['198.18.1.2/24', '2001:db8:1::2/64']);
  director.sysctl('net.ipv4.ip_forward=1', 'net.ipv6.conf.all.forwarding=1');
  client.ip(
    `route add ${VIP.nat} via 198.18.0.1`,
    `route add ${VIP.nat6} via 2001:db8::1`,
    `route add ${VIP.direct} via 198.18.0.1 src 198.18.1.2`,
    `route add ${VIP.direct6} via 2001:db8::1 src 2001:db8:1::2`,
  );

  const servers = [];
  for (let index = 0; index < count; index++) {
    const name = String.fromCharCode(97 + index);
    const [host, address, address6] = [
      new Host(t, name),
      `198.18.1.${11 + index}`,
      `2001:db8:1::${11 + index}`,
    ];
    host.sysctl(
      ...['net.ipv4.conf.all.arp_ignore=1', 'net.ipv4.conf.all.arp_announce=2'],
      'net.ipv6.conf.default.accept_dad=0',
    );
    const link = back.plug(host, 'back', [`${address}/24`, `${address6}/64`]);
    host.configure('lo', direct);
    host.configure('tunl0', [`${VIP.direct}/32`]);
    host.ip('route add default via 198.18.1.1', 'route add default via 2001:db8:1::1');
    servers.push(Object.assign(await serveName(t, host, name), { host, address, address6, link }));
  }

  const ipvsadm = (line) => director.ipvsadm(line);
  /** The kernel's table as ipvsadm sees it, in sorted lines. */
  const table = async () => (await ipvsadm('-Sn')).split('\n').filter(Boolean).sort();
  return { client, director, back, servers, ipvsadm, table };
}
