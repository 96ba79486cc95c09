// The built program with the proxy, in front of servers on loopback.
import { runDaemon } from '#support/daemon.js';
import { BALLAST, freePort, run } from '#support/process.js';
import { serveName, tally } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

export const serve = async (t, name) =>
  serveName(t, undefined, name, { port: await freePort(), addresses: ['127.0.0.1'] });

/** A service on the proxy. `lines` are its directives. */
export function virtual({ address = '127.0.0.1', port }, servers, ...lines) {
  const reals = servers.map((server) => `real=127.0.0.1:${server.port} masq`);
  return `${[`virtual=${address}:${port}`, 'scheduler=rr', 'checkinterval=100ms', ...lines, ...reals].join('\n\t')}\n`;
}

/** Asserts that exactly the servers with these names come to answer on a port. */
export function expectAnswers(t, what, port, names) {
  const answering = async () =>
    Object.keys(await tally(undefined, { address: '127.0.0.1', port }, 4))
      .sort()
      .join('');
  return eventually(t, what, answering, names);
}

/** Adds `ballast` for commands, and `get` for the HTTP routes. */
export async function runProxy(t, text, options) {
  const listen = `127.0.0.1:${await freePort()}`;
  const daemon = await runDaemon(t, text, { args: ['--dataplane', 'proxy', '--listen', listen], ...options });
  return Object.assign(daemon, {
    ballast: (...args) => run([...BALLAST, ...args, '--state-dir', daemon.stateDir]),
    async get(path) {
      const reply = await fetch(`http://${listen}${path}`);
      return `${reply.status} ${await reply.text()}`;
    },
  });
}
