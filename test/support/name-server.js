import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import dnsPacket from 'dns-packet';
import { bindService } from '#src/dataplane/proxy/bind.js';
import { within } from './traffic.js';

const RCODES = { NOERROR: 0, SERVFAIL: 2, NXDOMAIN: 3, REFUSED: 5 };

/**
 * A DNS server for `zone`, which maps names to records such as `{ A: ['192.0.2.1'], ttl: 5 }` or `{ CNAME: name }`.
 * While `failure` names a response code, every query gets that. Unless `recursive` is set, an alias comes alone.
 */
export async function serveZone(t, zone, { host, address = '127.0.0.1', port = 0 } = {}) {
  const socket = createSocket('udp4');
  const server = { zone, queries: [], failure: undefined, recursive: true };
  const recordsOf = (name, type, aliasesLeft = 3) => {
    const { ttl = 60, CNAME, [type]: values = [] } = server.zone[name] ?? {};
    if (!CNAME) return values.map((data) => ({ name, type, ttl, data }));
    const follows = server.recursive && type !== 'CNAME' && aliasesLeft > 0;
    return [
      { name, type: 'CNAME', ttl, data: CNAME },
      ...(follows ? recordsOf(CNAME, type, aliasesLeft - 1) : []),
    ];
  };
  socket.on('message', (bytes, sender) => {
    const { id, questions } = dnsPacket.decode(bytes);
    const [name, type] = [questions[0].name.toLowerCase(), questions[0].type];
    server.queries.push(`${type} ${name}`);
    const flags = RCODES[server.failure ?? (name in server.zone ? 'NOERROR' : 'NXDOMAIN')];
    const answers = flags === RCODES.NOERROR ? recordsOf(name, type) : [];
    socket.send(
      dnsPacket.encode({ type: 'response', id, flags, questions, answers }),
      sender.port,
      sender.address,
    );
  });
  const listening = once(socket, 'listening');
  socket.bind({ fd: within(host, () => bindService('udp', { address, port })).fd });
  await listening;
  t.teardown(() => socket.close());
  return Object.assign(server, { endpoint: `${address}:${socket.address().port}` });
}
