// Runs a PyBal configuration, and records the routes and metrics that only such a one has.
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, start, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { metricsIn, programOf, routesAt } from '../program.js';

const ROUTES = ['/pools', '/pools/web', '/pools/web/127.0.0.1', '/pools/unknown', '/alerts', '/unknown'];

export async function record(t, tree) {
  const folder = temporaryFolder(t);
  const [node, script] = programOf(tree);
  // The one server is the daemon's own web server.
  const port = await freePort();
  const web = `127.0.0.1:${port}`;
  symlinkSync(script, join(folder, 'pybal'));
  writeFileSync(join(folder, 'web.pool'), "{'host': '127.0.0.1', 'weight': 1, 'enabled': True}\n");
  writeFileSync(join(folder, 'ballast.conf'), '');
  writeFileSync(
    join(folder, 'pybal.conf'),
    `[web]
protocol = tcp
ip = 127.0.15.5
port = ${port}
scheduler = wrr
config = file://web.pool
monitors = ['ProxyFetch', 'IdleConnection']
proxyfetch.url = ['http://localhost/healthz']
proxyfetch.interval = 0.1
proxyfetch.timeout = 60
`,
  );
  const line = `--dryrun --conf pybal.conf --settings ballast.conf --state-dir state --listen ${web}`;
  const daemon = start(t, [node, join(folder, 'pybal'), ...line.split(' ')], { cwd: folder });
  const text = async (path) => (await fetch(`http://${web}${path}`)).text();
  await waitFor('the server to be pooled', async () => (await text('/pools/web')).includes('/up/pooled'));
  const metrics = metricsIn(await text('/metrics')).filter((line) => line.startsWith('pybal_'));
  const routes = await routesAt(web, ROUTES);
  await daemon.stop();
  return { 'surface/pybal-metrics.txt': metrics, 'surface/pybal-routes.txt': routes };
}
