// A cluster in network namespaces. Every machine is on one switch, `lan`:
//
//   client, the web server `web`, and the nodes a, b, c ...
//
// Each node has its own folder of ha.cf, and its own state. Agents keep their files in the node's `folder`.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connectManager } from '#src/cli/ha/connect-manager.js';
import { writeHaFolder } from './ha-files.js';
import { Host, Switch } from './network.js';
import { mustPcs, pcs } from './pcs.js';
import { BALLAST, mustRun, start, temporaryFolder } from './process.js';
import { ask, serveName } from './traffic.js';
import { waitFor } from './wait.js';

export const VIP = '198.18.0.100';
export const CLIENT = '198.18.0.200';
export const WEB = '198.18.0.201';
/** Long enough that a busy test machine causes no false death. */
export const PATIENT_TIMES = 'keepalive 100ms\nwarntime 1500ms\ndeadtime 2\ninitdead 120\nrealtime off\n';
export const LDIRECTORD_CF = `checkinterval=500ms
negotiatetimeout=20
virtual=${VIP}:80
\treal=${WEB}:80 masq
\treal=${WEB}:81 masq
\tservice=http
\trequest="/health"
\tscheduler=rr
`;

/** A node on a Host or, without one, on this machine. It does not run until `start`, and then runs its `program`. */
export function clusterNode(t, name, { host, args = ['--dataplane', 'proxy'] } = {}) {
  const folder = temporaryFolder(t);
  const [configDir, stateDir, settings] = ['ha.d', 'state', 'ballast.conf'].map((part) => join(folder, part));
  mkdirSync(configDir);
  writeFileSync(settings, '');
  const withManager = async (use) => {
    const manager = await connectManager({ stateDir });
    try {
      return await use(manager);
    } finally {
      manager.close();
    }
  };
  const node = {
    ...{ name, host, folder, configDir, stateDir },
    program: BALLAST,
    write: (files) => writeHaFolder(t, files, configDir),
    writeSettings: (text) => writeFileSync(settings, text),
    launch() {
      const argv = [
        ...node.program,
        'ha',
        'run',
        '--config-dir',
        configDir,
        '--node',
        name,
        '--state-dir',
        stateDir,
      ];
      const options = { env: { ...process.env, HA_VARRUN: folder, HA_RSCTMP: folder } };
      argv.push('--settings', settings, ...args);
      node.daemon = host ? host.start(argv, options) : start(t, argv, options);
      writeFileSync(join(folder, 'pid'), String(node.daemon.pid));
      return node.daemon;
    },
    start: () => node.launch().printed(/\[cluster\] running as/),
    /** A client command in a process of its own. */
    ballast: (...words) => mustRun([...node.program, ...words, '--state-dir', stateDir]),
    /** Commands of `ballast ha` that must succeed, without a process each. */
    async ha(...lines) {
      let printed;
      for (const line of lines) printed = await withManager((manager) => mustPcs(manager, line));
      return printed;
    },
    tryHa: (line) => withManager((manager) => pcs(manager, line)),
    snapshot: () => withManager((manager) => manager.snapshot()),
    /** Where this node takes a resource to be running, with `*` after a promoted one. */
    async placesOf(resource) {
      const { state } = await node.snapshot();
      return state.nodes.flatMap(({ name: place, resources }) => {
        const { role = 'Stopped', pending } = resources.find(({ id }) => id === resource) ?? {};
        return role === 'Stopped' || pending ? [] : place + (role === 'Promoted' ? '*' : '');
      });
    },
    /** Waits until it sees just these nodes online, has quorum, and nothing is left to do. */
    settled: (...names) =>
      waitFor(
        `${name} to settle with ${names.join(' ')}`,
        async () => {
          const { state, notices } = await node.snapshot();
          const online = state.nodes.filter(({ presence }) => presence === 'online').map((each) => each.name);
          if (!state.quorate || online.join() !== names.join())
            throw new Error(`online: ${online}; ${notices}`);
          return withManager((manager) => manager.settled(1000));
        },
        { everyMs: 100 },
      ),
    holds: (address = VIP) => host.ip('addr show').includes(` ${address}/`),
  };
  return node;
}

/** With `crossover`, the heartbeats can also take a second switch, on eth1. */
export async function buildCluster(t, names, { crossover = false, ...options } = {}) {
  const [lan, client, web] = [new Switch(t), new Host(t, 'client'), new Host(t, 'web')];
  const second = crossover && new Switch(t);
  lan.plug(client, 'eth0', [`${CLIENT}/24`]);
  lan.plug(web, 'eth0', [`${WEB}/24`]);
  const servers = [await serveName(t, web, 'one'), await serveName(t, web, 'two', { port: 81 })];
  const nodes = names.map((name, index) => {
    const [host, address] = [new Host(t, name), `198.18.0.${index + 1}`];
    const link = lan.plug(host, 'eth0', [`${address}/24`]);
    const secondLink = second && second.plug(host, 'eth1', [`198.18.1.${index + 1}/24`]);
    const mac = /link\/ether (\S+)/.exec(host.ip('link show eth0'))[1];
    return Object.assign(clusterNode(t, name, { host, ...options }), { address, link, secondLink, mac });
  });
  const cluster = {
    ...{ lan, client, web, servers, nodes },
    write: (files) => nodes.forEach((node) => node.write(files)),
    async start() {
      await Promise.all(nodes.map((node) => node.start()));
      await Promise.all(nodes.map((node) => node.settled(...names)));
    },
    holders: (address) => nodes.filter((node) => node.holds(address)).map(({ name }) => name),
    /** The node through which the client gets an answer from the service. */
    async serving() {
      await ask(client, { address: VIP, port: 80, timeoutMs: 1000 });
      const neighbour = client.ip(`neigh show ${VIP}`);
      return nodes.find(({ mac }) => neighbour.includes(mac))?.name;
    },
  };
  return cluster;
}
