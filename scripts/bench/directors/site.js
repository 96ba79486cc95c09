// The servers that the directors check, and a quick view of the kernel's table.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ipvs } from '#src/linux/ipvs.js';
import { Host } from '#support/network.js';
import { temporaryFolder } from '#support/process.js';
import { ask, within } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';

export const [GOOD_PORT, HUNG_PORT] = [8080, 8081];
export const LARGE_SITE_SERVERS = Number(process.env.BALLAST_BENCH_SERVERS ?? 20_000);

/** One nginx process that answers on these ports of a Host, once it does. */
export async function startNginx(t, host, ports) {
  const folder = temporaryFolder(t);
  const listens = ports.map((port) => `listen ${port} backlog=4096;`).join(' ');
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; worker_rlimit_nofile 30000;
     events { worker_connections 25000; }
     http { access_log off; server { ${listens}
       location / { return 200 "ok"; } location = /status { stub_status; } } }`,
  );
  const nginx = host.start(['nginx', '-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
  await waitFor('nginx', () => ask(host, { address: '127.0.0.1', port: ports[0] }), { everyMs: 5 });
  return nginx;
}

/** Reads over netlink, as starting ipvsadm takes longer than what is being measured. */
export function kernelTable(t, host) {
  const ipvs = within(host, () => new Ipvs());
  t.teardown(() => ipvs.close());
  const servers = ({ address, port }) =>
    [...ipvs.servers({ protocol: 'tcp', family: 4, address, port })].flat();
  const weight = (service, { address, port }) =>
    servers(service).find((server) => server.address === address && server.port === port)?.weight ?? 0;
  const isComplete = (service) =>
    servers(service).filter((server) => server.weight > 0).length === service.servers.length;
  /** Resolves once every server has a weight. Each look costs one service, so as not to slow the director. */
  const complete = async ({ services }, patienceMs = 800_000) => {
    const deadline = performance.now() + patienceMs;
    for (const service of services) {
      const timeoutMs = deadline - performance.now();
      await waitFor('a full table', () => isComplete(service), { everyMs: 50, timeoutMs });
    }
  };
  return { weight, complete };
}

/** A director's Host, and a site of services of 100 servers. One nginx on its loopback answers for them all. */
export async function loopbackSite(t, count, intervalSeconds, host = new Host(t, 'director')) {
  await startNginx(t, host, [GOOD_PORT]);
  const services = Array.from({ length: count / 100 }, (_, service) => ({
    ...{ address: `198.19.0.${service + 1}`, port: 80 },
    servers: Array.from({ length: 100 }, (_, server) => ({
      address: `127.1.${service}.${server + 1}`,
      port: GOOD_PORT,
    })),
  }));
  return { host, site: { check: 'connect', intervalSeconds, timeoutSeconds: 60, services } };
}

/** 20,000 servers, or BALLAST_BENCH_SERVERS, with an HTTP check at 5 s. A tenth of them are hung. */
export async function largeSite(t, host) {
  const { site } = await loopbackSite(t, LARGE_SITE_SERVERS, 5, host);
  // A frozen server: its kernel takes connections until the queue is full, and then ignores them.
  (await startNginx(t, host, [HUNG_PORT])).signal('SIGSTOP');
  for (const { servers } of site.services) {
    for (let index = 9; index < servers.length; index += 10) servers[index].port = HUNG_PORT;
  }
  return { ...site, check: 'http', timeoutSeconds: 4 };
}
