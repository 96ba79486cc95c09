import { fileURLToPath } from 'node:url';
import { writeHaFolder } from '#support/ha-files.js';
import { Host, Switch } from '#support/network.js';
import { waitFor } from '#support/wait.js';

const NODE = fileURLToPath(new URL('node.js', import.meta.url));
/** A deadtime that a loaded machine does not reach by itself. */
export const TIMES = 'keepalive 100ms\ndeadtime 2\n';

/** Hosts on one switch. The first has 198.18.0.1 and 2001:db8::1 on eth0, and so on. */
export function hostsOnSwitch(t, names) {
  const lan = new Switch(t);
  return names.map((name, index) => {
    const host = new Host(t, name);
    const addresses = [`198.18.0.${index + 1}/24`, `2001:db8::${index + 1}/64`];
    return Object.assign(host, { lan, wire: lan.plug(host, 'eth0', addresses) });
  });
}

/** Runs node.js on a host. `ask` runs one of its commands. */
export async function startNode(t, host, name, haCf, files = {}) {
  const folder = writeHaFolder(t, { 'ha.cf': haCf, ...files });
  const node = host.start([process.execPath, NODE, name, folder], {
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  await node.printed(/^ready$/m);
  const askers = [];
  node.child.on('message', ({ id, reply }) => askers[id](reply));
  const ask = (command, ...args) =>
    new Promise((resolve) => node.child.send({ id: askers.push(resolve) - 1, command, args }));
  const member = async (other) => (await ask('status')).members.find((each) => each.name === other);
  const sees = (other, state) =>
    waitFor(`${name} to see ${other} ${state}`, async () => (await member(other))?.state === state);
  const linksUp = async (other) =>
    (await member(other)).links.filter(({ up }) => up).map((link) => link.name);
  const messages = async () =>
    (await ask('events')).filter(({ kind }) => kind === 'message').map(({ body }) => body);
  return Object.assign(node, { folder, ask, member, sees, linksUp, messages });
}
