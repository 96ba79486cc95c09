// Ballast and its peers, each set up for the same site with the settings that suit it best.
//
// A site is `{ check, intervalSeconds, timeoutSeconds, services }`, where `check` is `http` or `connect` and a
// service is `{ address, port, servers: [{ address, port, weight }] }`. All forward by NAT, take a server out at
// its first failure by setting its weight to 0, and give a new server traffic only once it has passed.
import { join } from 'node:path';
import { replaceFile } from '#support/daemon.js';
import { BALLAST, temporaryFolder } from '#support/process.js';

const indented = (lines) => lines.map((line) => `\t${line}\n`).join('');

function ldirectordText({ check, intervalSeconds, timeoutSeconds, services }, globals) {
  const checkLines =
    check === 'http' ? ['checktype=negotiate', 'service=http', 'request="/"'] : ['checktype=connect'];
  const section = ({ address, port, servers }) =>
    `virtual=${address}:${port}\n` +
    indented(servers.map((server) => `real=${server.address}:${server.port} masq ${server.weight ?? 1}`)) +
    indented(['scheduler=rr', 'protocol=tcp', ...checkLines]);
  const head = [
    ...[`checkinterval=${intervalSeconds}`, `checktimeout=${timeoutSeconds}`],
    ...[`negotiatetimeout=${timeoutSeconds}`, 'quiescent=yes', ...globals],
  ];
  return `${head.join('\n')}\n${services.map(section).join('')}`;
}

/** With `trusting`, it has its defaults: servers start as up, and their first checks are spread over the interval. */
export function keepalivedText({ check, intervalSeconds, timeoutSeconds, services, trusting }) {
  // Without `warmup 0`, it would put each first check off by up to an interval.
  const options = `connect_timeout ${timeoutSeconds}\nretry 0${trusting ? '' : '\nwarmup 0'}`;
  const checker =
    check === 'http' ? `HTTP_GET {\nurl {\npath /\n}\n${options}\n}` : `TCP_CHECK {\n${options}\n}`;
  const real = ({ address, port, weight = 1 }) =>
    `real_server ${address} ${port} {\nweight ${weight}\ninhibit_on_failure\n${checker}\n}\n`;
  const virtual = ({ address, port, servers }) =>
    `virtual_server ${address} ${port} {\ndelay_loop ${intervalSeconds}\nlb_algo rr\nlb_kind NAT\nprotocol TCP\n` +
    `${trusting ? '' : 'alpha\n'}${servers.map(real).join('')}}\n`;
  return services.map(virtual).join('');
}

function director(format, command) {
  /** `prepare` writes the file. Its `launch` starts the program on a Host, and `rewrite` replaces the file. */
  return (t, site) => {
    const folder = temporaryFolder(t);
    const path = join(folder, 'director.cf');
    const rewrite = (next) => replaceFile(path, format(next));
    rewrite(site);
    return { rewrite, launch: (host) => host.start(command(path, folder)) };
  };
}

export function ballast({ globals = [], args = [] } = {}) {
  return director(
    (site) => ldirectordText(site, globals),
    (path, folder) => [...BALLAST, 'run', path, '--state-dir', join(folder, 'state'), ...args],
  );
}

export const keepalived = director(keepalivedText, (path, folder) => [
  ...['keepalived', '--dont-fork', '--check', '--no-syslog', '--log-console', '--use-file', path],
  ...['--pid', join(folder, 'pid'), '--checkers_pid', join(folder, 'checkers.pid')],
]);

/** fork=yes checks the services side by side; the servers of one service are always checked in turn. */
export const ldirectord = director(
  (site) => ldirectordText(site, ['fork=yes', 'supervised=yes']),
  (path) => ['ldirectord', path, 'start'],
);
