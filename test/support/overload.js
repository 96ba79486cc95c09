// A director with more HTTPS checks than it has processor time for.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SITE_PEM } from './checks.js';
import { run, temporaryFolder } from './process.js';
import { waitFor } from './wait.js';

export const TLS_PORT = 8443;

/** A service with `count` servers from 127.1.0.1 on. */
export function httpsConfig(count, interval) {
  const reals = Array.from(
    { length: count },
    (_, index) => `\treal=127.1.${index >> 7}.${(index & 127) + 1}:${TLS_PORT} masq\n`,
  );
  return `checkinterval=${interval}\nnegotiatetimeout=2\nvirtual=127.0.0.1:8000\n\tservice=https\n\trequest="/"\n${reals.join('')}`;
}

export async function startTlsNginx(t, host, port) {
  const folder = temporaryFolder(t);
  writeFileSync(
    join(folder, 'nginx.conf'),
    `daemon off; master_process off; pid ${folder}/pid; events { worker_connections 4096; }
     http { access_log off; ssl_certificate ${SITE_PEM}; ssl_certificate_key ${SITE_PEM};
       server { listen ${port} ssl backlog=4096; location / { return 200 "ok"; } } }`,
  );
  const nginx = host.start(['nginx', '-e', 'stderr', '-c', join(folder, 'nginx.conf')]);
  await waitFor('nginx', async () => (await run(host.command(['ss', '-Hltn', `sport = ${port}`]))).stdout);
  return nginx;
}

/** Lets a process run for 25 ms in every 100, as a quota of a quarter of a core does. Returns what ends that. */
export function throttle(daemon) {
  let throttled = true;
  const cycles = (async () => {
    while (throttled && daemon.running) {
      daemon.signal('SIGSTOP');
      await sleep(75);
      daemon.signal('SIGCONT');
      await sleep(25);
    }
  })();
  return () => {
    throttled = false;
    return cycles;
  };
}
