// Servers and clients that live in the test's own process, each on any Host of network.js, or on this machine if
// the host is undefined. A socket stays in the namespace where it was made, which saves starting a program.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { createServer } from 'node:http';
import { Socket } from 'node:net';
import { constants } from 'node:os';
import { bindService } from '#src/dataplane/proxy/bind.js';
import { cFunction, checked, lastErrno, SystemError } from '#src/linux/libc.js';
import * as raw from '#src/linux/socket.js';
import { familyOf } from '#src/model/address.js';

const setns = cFunction('int setns(int, int)');
const ANSWER_WITHIN_MS = 20_000;
/** Below the kernel's own range. */
const SOURCE_PORTS = { first: 12_000, count: 20_000 };
let portsTaken = 0;

/** Calls a synchronous function inside a host's namespace. */
export function within(host, action) {
  if (!host) return action();
  const [home, there] = ['/proc/thread-self/ns/net', `/run/netns/${host.name}`].map((path) => openSync(path));
  try {
    checked('setns', setns(there, 0));
    return action();
  } finally {
    checked('setns', setns(home, 0));
    [home, there].forEach((fd) => closeSync(fd));
  }
}

/** Moves the test's own thread, and so the programs that it starts, into a host's namespace for good. */
export function moveInto(host) {
  const there = openSync(`/run/netns/${host.name}`);
  checked('setns', setns(there, 0));
  closeSync(there);
}

/**
 * Answers HTTP and UDP with its name, on one port. `requests` counts all but those for /health, which fails
 * while `healthy` is false. `stop` closes every socket, as a crash would.
 */
export async function serveName(t, host, name, { port = 80, addresses = ['0.0.0.0', '::'] } = {}) {
  let closers = [];
  const answer = (request, response) => {
    if (request.url !== '/health') server.requests++;
    else if (!server.healthy) response.statusCode = 503;
    response.end(name);
  };
  const listen = async (address) => {
    const bound = (protocol) => within(host, () => bindService(protocol, { address, port }));
    const web = createServer({ keepAliveTimeout: 0, requestTimeout: 0, headersTimeout: 0 }, answer);
    const udp = createSocket(`udp${familyOf(address)}`);
    udp.on('message', (_, sender) => udp.send(name, sender.port, sender.address));
    closers.push(
      () => web.close().closeAllConnections(),
      () => udp.close(),
    );
    const listening = [once(web, 'listening'), once(udp, 'listening')];
    web.listen({ fd: bound('tcp').fd });
    udp.bind({ fd: bound('udp').fd });
    await Promise.all(listening);
  };
  const server = {
    ...{ name, port, requests: 0, healthy: true },
    start: () => Promise.all(addresses.map(listen)),
    stop() {
      for (const close of closers) close();
      closers = [];
    },
  };
  t.teardown(server.stop);
  await server.start();
  return server;
}

/**
 * The kernel gives a port out again for another service. A server that still has the old connection then refuses the
 * first SYN, IPVS schedules the connection twice, and a test that counts connections fails. So ports are taken in turn.
 */
function bindUnusedPort(fd, address) {
  for (let tries = 0; tries < 10; tries++) {
    const port = SOURCE_PORTS.first + (portsTaken++ % SOURCE_PORTS.count);
    const source = raw.encodeSocketAddress({ address, port });
    if (raw.sys.bind(fd, source, source.length) === 0) return true;
  }
  return false;
}

function clientSocket(host, type, { address, from, fromPort = 0 }) {
  const family = familyOf(address);
  const fd = within(host, () => raw.openSocket(raw.addressFamily(family), type | raw.SOCK_NONBLOCK));
  if (host && fromPort === 0 && bindUnusedPort(fd, from ?? (family === 6 ? '::' : '0.0.0.0'))) return fd;
  const source = from && raw.encodeSocketAddress({ address: from, port: fromPort });
  if (source) checked('bind', raw.sys.bind(fd, source, source.length));
  return fd;
}

function answerOf(socket, event, timeoutMs, isWhole) {
  return new Promise((resolve, reject) => {
    let text = '';
    const finish = (error, answer) => {
      clearTimeout(timer);
      socket.off(event, onData).off('close', onClose).off('error', finish);
      return error ? reject(error) : resolve(answer);
    };
    const onData = (bytes) => {
      const answer = isWhole((text += bytes));
      if (answer !== undefined) finish(undefined, answer);
    };
    const onClose = () => finish(new Error('closed without an answer'));
    const timer = setTimeout(() => finish(new Error('no answer')), timeoutMs);
    socket.on(event, onData).on('close', onClose).on('error', finish);
    if (socket.destroyed) onClose();
  });
}

function httpBody(text) {
  const [, length, body] = /content-length: (\d+).*?\r\n\r\n(.*)/is.exec(text) ?? [];
  return body?.length >= Number(length) ? body : undefined;
}

/**
 * Opens a TCP connection or, with `protocol: 'udp'`, a flow to `{ address, port }`, optionally `from` a source
 * address. `ask` resolves to the body of the next answer.
 */
export function openClient(host, target) {
  const { protocol = 'tcp', address, port, timeoutMs = ANSWER_WITHIN_MS } = target;
  if (protocol === 'udp') {
    const socket = createSocket(`udp${familyOf(address)}`).on('error', () => {});
    socket.bind({ fd: clientSocket(host, raw.SOCK_DGRAM, target) });
    const ask = (options) => {
      socket.send('name?', port, address);
      return answerOf(socket, 'message', options?.timeoutMs ?? timeoutMs, (text) => text);
    };
    return { ask, close: () => socket.close() };
  }
  const fd = clientSocket(host, raw.SOCK_STREAM, target);
  const destination = raw.encodeSocketAddress(target);
  const errno = raw.sys.connect(fd, destination, destination.length) < 0 ? lastErrno() : 0;
  if (errno !== 0 && errno !== constants.errno.EINPROGRESS) {
    raw.sys.close(fd);
    throw new SystemError('connect', errno);
  }
  const socket = new Socket({ fd }).on('error', () => {});
  const ask = (path = '/') => {
    const answer = answerOf(socket, 'data', timeoutMs, httpBody);
    socket.write(`GET ${path} HTTP/1.1\r\nHost: test\r\n\r\n`);
    return answer;
  };
  return { ask, close: () => socket.destroy(), socket };
}

/** One request on a new connection or flow. */
export async function ask(host, target, path) {
  const client = openClient(host, target);
  try {
    return await client.ask(path);
  } finally {
    client.close();
  }
}

/** How often each name answered, of `count` requests made in turn. Failures count as `failed`. */
export async function tally(host, target, count) {
  const answers = {};
  for (let made = 0; made < count; made++) {
    const name = await ask(host, target).catch(() => 'failed');
    answers[name] = (answers[name] ?? 0) + 1;
  }
  return answers;
}
