// Checks, and servers for them to ask, on the loopback.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { createCheckRunner } from '#src/checks/runner.js';
import { systemClock } from '#src/linux/clock.js';
import { recordingLog } from './log.js';
import { checkSpec } from './model.js';
import { PROJECT } from './process.js';

/** Holds a self-signed certificate for SITE, and its key. */
export const SITE_PEM = join(PROJECT, 'test/checks/fixtures/site.pem');
export const SITE = 'www.example.test';
export const siteCredentials = () => ({ cert: readFileSync(SITE_PEM), key: readFileSync(SITE_PEM) });

export const pattern = (re2) => ({ text: re2, re2 });
export const openDescriptors = () => readdirSync('/proc/self/fd').length;

export function httpProbe({ secure = false, host, path = '/', origin, ...settings } = {}) {
  return {
    ...{ kind: 'http', method: 'GET', requests: [{ secure, host, path, origin }], statuses: [[200, 299]] },
    ...{ followRedirects: true, receive: undefined, keepAlive: false, tls: { verify: false } },
    ...settings,
  };
}

export function serviceProbe(kind, settings = {}) {
  return {
    kind,
    transport: 'tcp',
    request: '',
    login: '',
    password: '',
    database: '',
    secret: '',
    ...settings,
  };
}

export function checkOf(probe, { address = '127.0.0.1', port = 0 } = {}, { args = [], ...spec } = {}) {
  return {
    address,
    port,
    arguments: args,
    spec: checkSpec({ name: probe.kind, probe, timeoutMs: 30_000, ...spec }),
  };
}

export const summary = ({ outcome, reason }) => `${outcome}: ${reason}`;

/** A runner, with `ask` for the summary of one check and `follow` for the growing list of a scheduled check's summaries. */
export function openRunner(t, { clock = systemClock, resolver } = {}) {
  const log = recordingLog();
  const runner = createCheckRunner({ clock, log, resolver });
  t.teardown(() => runner.close());
  return Object.assign(runner, {
    log,
    ask: async (...check) => summary(await runner.once(checkOf(...check))),
    follow(...check) {
      const seen = [];
      const scheduled = runner.schedule(checkOf(...check), (result) => seen.push(summary(result)));
      return { seen, stop: scheduled.stop };
    },
  });
}

/** `sockets` are the open connections, and `accepted` counts all. `stop` also ends them. */
export async function serveTcp(t, onConnection, { address = '127.0.0.1', port = 0, secure = false } = {}) {
  const handle = (socket) => onConnection(socket.on('error', () => {}).setNoDelay());
  const options = { allowHalfOpen: true, ...(secure && siteCredentials()) };
  const server = (secure ? createTlsServer : createServer)(options, handle);
  const served = { address, sockets: new Set(), accepted: 0 };
  server.on('connection', (socket) => {
    served.accepted++;
    served.sockets.add(socket.on('close', () => served.sockets.delete(socket)));
  });
  served.stop = () => {
    server.close();
    for (const socket of served.sockets) socket.destroy();
  };
  t.teardown(served.stop);
  await once(server.listen(port, address), 'listening');
  return Object.assign(served, { port: server.address().port });
}

/** `onDatagram` gets the bytes and a function that replies. */
export async function serveUdp(t, onDatagram, { address = '127.0.0.1', port = 0 } = {}) {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  let open = true;
  socket.on('message', (bytes, from) =>
    onDatagram(bytes, (reply) => open && socket.send(reply, from.port, from.address)),
  );
  const stop = () => {
    if (open) socket.close();
    open = false;
  };
  t.teardown(stop);
  await once(socket.bind(port, address), 'listening');
  return { address, port: socket.address().port, stop };
}
