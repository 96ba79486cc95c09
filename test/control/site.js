// A real daemon in the test's own process, with its table in memory.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Daemon } from '#src/daemon/daemon.js';
import { EventBus } from '#src/model/events.js';
import { BALLAST, freePort, run, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

export const section = (head, ...lines) =>
  `${head}\n${lines
    .flat()
    .map((line) => `\t${line}\n`)
    .join('')}`;

/** A service that is never checked, with servers from 198.18.N.1 on. */
export function unchecked(name, number, servers, ...more) {
  const real = (_, index) => `real=198.18.${number + Math.floor(index / 250)}.${(index % 250) + 1}:80 masq`;
  return section(
    `virtual=192.0.2.${number}:80`,
    `servicename=${name}`,
    'checktype=on',
    Array.from({ length: servers }, real),
    more,
  );
}

export async function startDaemon(t, text, { settings = '', http = false, ...options } = {}) {
  let daemon;
  const folder = temporaryFolder({
    teardown: (remove) => t.teardown(async () => (await daemon?.stop('stop'), remove())),
  });
  const [path, settingsPath] = [join(folder, 'service.cf'), join(folder, 'ballast.conf')];
  const stateDir = join(folder, options.stateName ?? 'state');
  writeFileSync(path, text);
  writeFileSync(settingsPath, settings);
  const listen = http ? { address: '127.0.0.1', port: await freePort() } : undefined;
  const site = {
    folder,
    path,
    settingsPath,
    stateDir,
    notices: [],
    url: listen && `http://127.0.0.1:${listen.port}`,
    ballast: (...args) => run([...BALLAST, ...args, '--state-dir', stateDir]),
    async start() {
      site.events = new EventBus();
      site.events.on(['notice'], ({ source, message }) => site.notices.push(`[${source}] ${message}`));
      const all = { configPaths: [path], dataplane: 'dry-run', settingsPath, stateDir, listen, ...options };
      site.daemon = daemon = await Daemon.start(all, site.events);
      await waitFor('the first checks', () => daemon.director.phase === 'running');
      return site;
    },
  };
  return site.start();
}

/** Starts a daemon with a BGP peer that refuses it. A dry run has no BGP, so this is on the proxy. */
export async function startWithBgp(t, text, options) {
  const settings = `[bgp]\nlocal-asn = 64600\n[peer edge]\naddress = 127.0.0.1\nport = ${await freePort()}\nasn = 64601\n`;
  const port = await freePort();
  const onLoopback = text.replace(/virtual=192.0.2.(\d+):80\b/g, `virtual=127.0.2.$1:${port}`);
  return startDaemon(t, onLoopback, { settings, dataplane: 'proxy', ...options });
}

/** Has the daemon report a master named `web`, and an instance with a fault. They run on a simulated network. */
export async function showVrrp(site, faultyName) {
  const { instance, readVrrp } = await import('#support/vrrp/conf.js');
  const { Lan } = await import('#support/vrrp/lan.js');
  const config = await readVrrp(
    instance('web', 1, '192.0.2.10', 'priority 255') + instance(faultyName, 2, '192.0.2.11 dev eth1'),
  );
  const { machine } = new Lan(1).add('a', config).start().read('interface eth1', 0);
  site.daemon.vrrp = () => ({ status: machine.status(0) });
}

/** The link of a cluster node whose peer is heard on one of two links. */
export function pairLink({ notices = [] } = {}) {
  const node = (name) => ({ name, presence: 'online', standby: false, maintenance: false });
  const resource = (id, agent) => ({
    id,
    top: 'lvs',
    agent,
    failCount: 0,
    reason: 'stays where it runs',
    places: [{ node: 'lvs1', role: 'Started' }],
  });
  const links = [
    { name: 'eth0', up: true },
    { name: 'eth1', up: false },
  ];
  const subscription = { stop() {} };
  return {
    access: {
      node: 'lvs1',
      summary: () => ({
        coordinator: 'lvs1',
        quorate: true,
        configVersion: 1,
        notices,
        nodes: [node('lvs1'), node('lvs2')],
        resources: [resource('vip', 'ocf:heartbeat:IPaddr2')],
      }),
      heartbeat: () => ({
        node: 'lvs1',
        members: [{ name: 'lvs2', state: 'active', links, differingFiles: [] }],
        pings: [{ name: '192.0.2.254', up: true }],
        packets: { sent: 9, received: 8, retransmitted: 0, dropped: { replayed: 1 } },
      }),
      onChange: () => subscription,
    },
    isActive: () => true,
    onActiveChange() {},
  };
}
