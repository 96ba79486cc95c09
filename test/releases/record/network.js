// Records what needs network namespaces, and so root: BGP, overrides in etcd, and a cluster with a second node.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildCluster, CLIENT, PATIENT_TIMES } from '#support/cluster.js';
import { startEtcd } from '#support/etcd.js';
import { cable, Host } from '#support/network.js';
import { temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { clientOf, libraryOf, metricsIn, programOf, savedFiles } from '../program.js';
import { shapeOf } from '../shape.js';

export const SERVICE_ADDRESS = '198.18.0.100';
const WEB = { address: '127.0.0.1', port: 9090 };
const LISTEN = ['--dataplane', 'proxy', '--listen', `${WEB.address}:${WEB.port}`];

/** A machine with etcd, and a router that never answers. */
export async function buildSite(t) {
  const host = new Host(t, 'director');
  cable([host, 'eth0', ['198.18.0.1/24']], [new Host(t, 'router'), 'eth0', ['198.18.0.2/24']]);
  return { host, etcd: await startEtcd(t, { host }) };
}

export async function startDirector(t, tree, { host, etcd }, { address = SERVICE_ADDRESS, savedState } = {}) {
  const folder = temporaryFolder(t);
  const stateDir = join(folder, 'state');
  if (savedState) cpSync(savedState, stateDir, { recursive: true });
  const files = {
    'web.pool': [11, 12, 13]
      .map((last) => `{'host': '127.0.0.${last}', 'weight': 1, 'enabled': True}\n`)
      .join(''),
    'pybal.conf': `[web]\nprotocol = tcp\nip = ${address}\nport = 80\nscheduler = wrr\nconfig = file://web.pool\ndepool-threshold = 0\nmonitors = []\n`,
    'ballast.conf': `[etcd]\nendpoints = ${etcd.endpoints}\n[bgp]\nlocal-asn = 64600\nbind-addresses = yes\nbfd = yes\n[peer router]\naddress = 198.18.0.2\nasn = 64601\n`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  const line = `run pybal.conf --settings ballast.conf --state-dir ${stateDir}`;
  const daemon = host.start([...programOf(tree), ...line.split(' '), ...LISTEN], { cwd: folder });
  await daemon.printed(/\[director\] running/);
  await daemon.printed(/added \S+ to lo/);
  return { daemon, stateDir, client: clientOf(tree, stateDir) };
}

async function metricsOf(host) {
  const script = `fetch('http://${WEB.address}:${WEB.port}/metrics').then((reply) => reply.text()).then(console.log)`;
  return metricsIn(await host.mustRun([process.execPath, '-e', script]));
}

async function recordDirector(t, tree) {
  const site = await buildSite(t);
  const { daemon, stateDir, client } = await startDirector(t, tree, site);
  await client.command('depool 127.0.0.11 --reason repair --for 3650d');
  await client.command('weight 127.0.0.12 7');
  await client.command('drain 127.0.0.13');
  await client.json('status');
  const metrics = await metricsOf(site.host);
  const { kvs } = JSON.parse(await site.etcd.v3('get', '--prefix', '/', '--write-out=json'));
  const keys = Object.fromEntries(kvs.map(({ key, value }) => [atob(key), atob(value)]));
  // A clean stop would take the address off, and out of the file.
  const path = 'state/bound-addresses/bound-addresses.json';
  const saved = await waitFor(
    'the address to be saved',
    () => savedFiles(stateDir, 'state/bound-addresses')[path],
  );
  await daemon.stop('SIGKILL');
  const factsOf = ([key, text]) => shapeOf(JSON.parse(text)).map((fact) => `${key} ${fact}`);
  return {
    [path]: saved,
    'state/etcd.json': `${JSON.stringify(keys, undefined, 2)}\n`,
    'surface/etcd.txt': Object.entries(keys).flatMap((entry) => [
      `${entry[0]} version ${JSON.parse(entry[1]).version}`,
      ...factsOf(entry),
    ]),
    'surface/bgp-json.txt': [...client.shapes].filter((fact) => fact.startsWith('status .bgp')),
    'surface/bgp-metrics.txt': metrics.filter((line) => line.includes('_bgp_')),
  };
}

/** Only b lists both nodes, so a saves b as a node that has joined. */
async function recordPair(t, tree) {
  const { nodes } = await buildCluster(t, ['a', 'b'], { args: LISTEN });
  const [a, b] = nodes;
  const haCf = `${PATIENT_TIMES}bcast eth0\ncrm on\nautojoin any\nping ${CLIENT}\n`;
  a.write({ 'ha.cf': `${haCf}node a\n` });
  b.write({ 'ha.cf': `${haCf}node a b\n` });
  for (const node of nodes) node.program = programOf(tree);
  await Promise.all(nodes.map((node) => node.start()));
  const heartbeat = (await libraryOf(tree)).connectHeartbeat({ stateDir: a.stateDir });
  t.teardown(() => heartbeat.close());
  const view = await waitFor('b to introduce itself', async () => {
    const found = await heartbeat.view();
    return found.nodes.some(({ name, machine }) => name === 'b' && machine) && found;
  });
  const client = clientOf(tree, a.stateDir);
  await client.json('status');
  const metrics = await metricsOf(a.host);
  await a.daemon.stop();
  return {
    'state/joined/heartbeat.json': readFileSync(join(a.stateDir, 'heartbeat.json'), 'utf8'),
    'surface/pair-json.txt': [
      ...[...client.shapes].filter((fact) => fact.startsWith('status .cluster')),
      ...shapeOf(view).map((fact) => `view() ${fact}`),
    ],
    'surface/pair-metrics.txt': metrics.filter((line) => line.startsWith('ballast_heartbeat_')),
  };
}

export async function record(t, tree) {
  return { ...(await recordDirector(t, tree)), ...(await recordPair(t, tree)) };
}
