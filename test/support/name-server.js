import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import dnsPacket from 'dns-packet';
import { bindService } from '#src/dataplane/proxy/bind.js';
import { within } from './traffic.js';

const RCODES = { NOERROR: 0, FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5 };
const PLAIN_UDP_BYTES = 512;

/**
 * A DNS server for `zone`, which maps names to records such as `{ A: ['192.0.2.1'], ttl: 5 }` or `{ CNAME: name }`.
 * Unless `recursive` is set, an alias comes alone. Replies wait for `delayMs`. With `tcp` it listens on TCP too.
 *
 * `failure`, or a function from a name to one, is a response code or one of these:
 * - `silent`: no reply
 * - `referral`: an empty reply that claims neither authority nor recursion
 * - `truncated`: the answer only over TCP
 * - `stray`: over UDP, replies with another ID and another question come before the answer
 */
export async function serveZone(t, zone, { host, address = '127.0.0.1', port = 0, tcp = false } = {}) {
  const server = { zone, queries: [], failure: undefined, recursive: true, delayMs: 0 };
  const timers = new Set();
  const serve = (bytes, isUdp, send) => {
    const replies = repliesTo(server, dnsPacket.decode(bytes), isUdp);
    if (server.delayMs === 0) replies.forEach(send);
    else timers.add(setTimeout(() => replies.forEach(send), server.delayMs));
  };
  const bind = (protocol) => ({ fd: within(host, () => bindService(protocol, { address, port })).fd });

  // A port that is free for TCP is seldom in use for UDP, so TCP chooses it.
  if (tcp) {
    const listener = createServer((connection) => {
      connection.unref().on('error', () => {});
      connection.on('data', (bytes) =>
        serve(bytes.subarray(2), false, (reply) => connection.write(dnsPacket.streamEncode(reply))),
      );
    });
    await once(listener.listen(bind('tcp')), 'listening');
    port = listener.address().port;
    t.teardown(() => void listener.close());
  }
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  socket.on('message', (bytes, sender) =>
    serve(bytes, true, (reply) => socket.send(dnsPacket.encode(reply), sender.port, sender.address)),
  );
  const listening = once(socket, 'listening');
  socket.bind(bind('udp'));
  await listening;
  t.teardown(() => {
    timers.forEach(clearTimeout);
    socket.close();
  });
  return Object.assign(server, { endpoint: `${address}:${socket.address().port}` });
}

function repliesTo(server, { id, questions, additionals }, isUdp) {
  const [name, type] = [questions[0].name.toLowerCase(), questions[0].type];
  server.queries.push(`${type} ${name}`);
  const failure = typeof server.failure === 'function' ? server.failure(name) : server.failure;
  const empty = { type: 'response', id, flags: 0, questions };
  if (failure === 'silent') return [];
  if (failure === 'referral') return [empty];

  const code = RCODES[failure] ?? (name in server.zone ? RCODES.NOERROR : RCODES.NXDOMAIN);
  const flags = dnsPacket.AUTHORITATIVE_ANSWER | code;
  const reply = { ...empty, flags, answers: code === RCODES.NOERROR ? recordsOf(server, name, type) : [] };
  if (!isUdp) return [reply];
  const room = additionals[0]?.udpPayloadSize ?? PLAIN_UDP_BYTES;
  if (failure === 'truncated' || dnsPacket.encodingLength(reply) > room)
    return [{ ...empty, flags: dnsPacket.AUTHORITATIVE_ANSWER | dnsPacket.TRUNCATED_RESPONSE }];
  if (failure !== 'stray') return [reply];
  const wrong = { ...empty, answers: [{ name, type: 'A', ttl: 60, data: '203.0.113.99' }] };
  return [{ ...wrong, id: id ^ 1 }, { ...wrong, questions: [{ name: 'other.test', type }] }, reply];
}

function recordsOf(server, name, type, aliasesLeft = 3) {
  const { ttl = 60, CNAME, [type]: values = [] } = server.zone[name] ?? {};
  if (!CNAME) return values.map((data) => ({ name, type, ttl, data }));
  const follows = server.recursive && type !== 'CNAME' && aliasesLeft > 0;
  return [
    { name, type: 'CNAME', ttl, data: CNAME },
    ...(follows ? recordsOf(server, CNAME, type, aliasesLeft - 1) : []),
  ];
}
