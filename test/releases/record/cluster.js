// Runs a cluster of one node with every kind of resource and constraint, and records what it stores and shows.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { credentials, loadPackageDefinition } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { writeHaFolder } from '#support/ha-files.js';
import { freePort, mustRun, PROJECT, start, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { builtFiles, clientOf, libraryOf, metricsIn, programOf, savedFiles } from '../program.js';
import { shapeOf } from '../shape.js';

const INPUTS = join(PROJECT, 'test/releases/inputs');
/** No other test listens on this address, and the key of a saved override needs a fixed port. */
const SERVICES = `virtual=127.0.15.1:9915
\treal=127.0.15.11:80 masq
\treal=127.0.15.12:80 masq
\treal=127.0.15.13:80 masq
\tchecktype=on
`;

/** Starts the node a, on a copy of `savedState` if that is given. */
export async function startNode(t, tree, { savedState, haCf = '', haresources } = {}) {
  const folder = temporaryFolder(t);
  const [stateDir, settings] = [join(folder, 'state'), join(folder, 'ballast.conf')];
  if (savedState) cpSync(savedState, stateDir, { recursive: true });
  writeFileSync(settings, '');
  const mode = haresources ? '' : 'crm on\n';
  const configDir = writeHaFolder(t, {
    'ha.cf': `udpport ${await freePort()}\nucast lo 127.0.0.1\nnode a\nkeepalive 1\ndeadtime 30\nrealtime off\n${mode}${haCf}`,
    ...(haresources && { haresources, 'web.cf': SERVICES }),
  });
  const listen = `127.0.0.1:${await freePort()}`;
  const env = { ...process.env, HA_VARRUN: folder, HA_RSCTMP: folder, OCF_ROOT: join(INPUTS, 'ocf') };
  const flags = `--node a --config-dir ${configDir} --state-dir ${stateDir} --settings ${settings} --listen ${listen}`;
  const daemon = start(t, [...programOf(tree), ...`ha run --dataplane proxy ${flags}`.split(' ')], { env });
  await daemon.printed(/\[cluster\] running as/);

  const [proto] = builtFiles(tree, '/manager.proto');
  const { ResourceManager } = loadPackageDefinition(loadSync(proto)).ballast.v1;
  const manager = new ResourceManager(`unix:${stateDir}/control.sock`, credentials.createInsecure());
  t.teardown(() => manager.close());
  const call = (method, request) =>
    new Promise((resolve, reject) =>
      manager[method](request, (error, reply) => (error ? reject(error) : resolve(reply))),
    );
  const settledSnapshot = async () => {
    await waitFor('the node to settle', async () => (await call('AwaitSettled', { timeoutMs: 1000 })).done);
    return JSON.parse((await call('GetSnapshot', {})).json);
  };
  return {
    daemon,
    folder,
    stateDir,
    configDir,
    listen,
    call,
    settledSnapshot,
    client: clientOf(tree, stateDir, { env }),
  };
}

/** What must be the same after a restart. A node restarts a resource if the coordinator finds another digest. */
export function lastingPartOf({ version, config, state }) {
  const resources = state.nodes[0].resources.map(({ id, role, digest }) => [id, { role, digest }]);
  return { version, config, resources: Object.fromEntries(resources) };
}

export function overridesIn({ services }) {
  return services.flatMap(({ servers }) =>
    servers.map(({ host, pooled, weight, overrides }) => ({ host, pooled, weight, overrides })),
  );
}

export function startDirectorNode(t, tree, savedState) {
  return startNode(t, tree, { savedState, haresources: 'a ldirectord::web.cf\n' });
}

async function recordResources(t, tree) {
  const { daemon, folder, stateDir, configDir, listen, call, settledSnapshot, client } = await startNode(
    t,
    tree,
  );
  await settledSnapshot();
  await client.command(`ha cluster cib-push ${join(INPUTS, 'cib.xml')} --force`);
  await call('SetAttribute', { name: 'pingd', value: '1' });
  const snapshot = await settledSnapshot();
  const [backup, cib] = [join(folder, 'backup.json'), join(folder, 'cib.xml')];
  const [metrics, simulated] = await Promise.all([
    fetch(`http://${listen}/metrics`).then((reply) => reply.text()),
    client
      .command(`ha cluster cib ${cib}`)
      .then(() => mustRun([...programOf(tree), 'ha', 'simulate', cib, '--json', '--resource-fail', 'first'])),
    client.command(`ha config backup ${backup} --config-dir ${configDir}`),
    client.json('ha status'),
    client.json('status'),
  ]);
  await daemon.stop();
  return {
    ...savedFiles(stateDir, 'state/resources'),
    'state/resources.json': `${JSON.stringify(lastingPartOf(snapshot), undefined, 2)}\n`,
    'state/backup.json': readFileSync(backup, 'utf8'),
    'surface/cluster-json.txt': [
      ...[...client.shapes].sort(),
      ...shapeOf(JSON.parse(simulated)).map((fact) => `ha simulate ${fact}`),
      ...shapeOf(snapshot).map((fact) => `GetSnapshot ${fact}`),
    ],
    'surface/cluster-metrics.txt': metricsIn(metrics),
  };
}

async function recordOverrides(t, tree) {
  const { daemon, stateDir, settledSnapshot } = await startDirectorNode(t, tree);
  await settledSnapshot();
  const ballast = (await libraryOf(tree)).connect({ stateDir });
  t.teardown(() => ballast.close());
  await ballast.depool('127.0.15.11', { reason: 'a new disk' });
  await ballast.weight('127.0.15.12', 7);
  await ballast.depool('127.0.15.13');
  await ballast.pool('127.0.15.13');
  const status = await ballast.status();
  await daemon.stop();
  const files = savedFiles(stateDir, 'state/shared-overrides');
  // The director's own copy would hide the loss of the cluster's.
  delete files['state/shared-overrides/overrides.json'];
  return {
    ...files,
    'state/shared-overrides.json': `${JSON.stringify(overridesIn(status), undefined, 2)}\n`,
  };
}

export async function record(t, tree) {
  return { ...(await recordResources(t, tree)), ...(await recordOverrides(t, tree)) };
}
