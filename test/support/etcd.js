import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { systemClock } from '#src/linux/clock.js';
import { etcdOverrideStore } from '#src/pools/etcd-overrides.js';
import { recordingLog } from './log.js';
import { freePort, mustRun, start, temporaryFolder } from './process.js';
import { eventually, waitFor } from './wait.js';

/** By API. The defaults of a few seconds are too short for a busy guest. */
const PATIENCE = {
  2: ['--no-sync', '--timeout=30s', '--total-timeout=30s'],
  3: ['--dial-timeout=30s', '--command-timeout=30s'],
};

/**
 * A real etcd cluster on loopback, or at `address` of a Host. `tls` is `{ ca, cert, key }`, the paths with which
 * it serves and, unless `anyClient` is set too, demands client certificates. `flags` are added to each member's.
 */
export async function startEtcd(t, { size = 1, tls, flags = [], host, address = '127.0.0.1' } = {}) {
  const there = (argv) => host?.command(argv) ?? argv;
  const folder = temporaryFolder(t);
  const members = [];
  for (let index = 0; index < size; index++) {
    const authority = `${address}:${await freePort()}`;
    const peer = `http://127.0.0.1:${await freePort()}`;
    members.push({ name: `m${index}`, authority, url: `${tls ? 'https' : 'http'}://${authority}`, peer });
  }
  const identityOf = ({ name, peer }) => [
    `--name=${name}`,
    `--data-dir=${join(folder, name)}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=${members.map((each) => `${each.name}=${each.peer}`).join(',')}`,
  ];
  for (const member of members) {
    const { url, peer } = member;
    member.dataDir = join(folder, member.name);
    member.start = (...extraFlags) => {
      member.process = start(
        t,
        there([
          ...['etcd', ...identityOf(member), '--enable-v2', '--bcrypt-cost=4'],
          ...[`--listen-client-urls=${url}`, `--advertise-client-urls=${url}`],
          `--listen-peer-urls=${peer}`,
          ...(tls ? [`--cert-file=${tls.cert}`, `--key-file=${tls.key}`] : []),
          ...(tls?.ca && !tls.anyClient ? [`--trusted-ca-file=${tls.ca}`, '--client-cert-auth'] : []),
          ...flags,
          ...extraFlags,
        ]),
      );
    };
    member.start();
  }
  const endpoints = members.map(({ url }) => url);
  const etcdctl = (api, certificates, args) => {
    const running = members.filter((member) => member.process.running).map(({ url }) => url);
    return mustRun(
      there([
        'etcdctl',
        `--endpoints=${running.join(',')}`,
        ...PATIENCE[api],
        ...(tls ? certificates() : []),
        ...args,
      ]),
      {
        env: { PATH: process.env.PATH, ETCDCTL_API: api },
      },
    );
  };
  const ca = tls?.ca ?? tls?.cert;
  const v3 = (...args) =>
    etcdctl('3', () => [`--cacert=${ca}`, `--cert=${tls.cert}`, `--key=${tls.key}`], args);
  const v2 = (...args) =>
    etcdctl('2', () => [`--ca-file=${ca}`, `--cert-file=${tls.cert}`, `--key-file=${tls.key}`], args);
  const ready = (...login) =>
    waitFor('etcd', () => v3(...login, 'endpoint', 'health').then(() => true), { everyMs: 200 });
  await ready();
  let snapshots = 0;
  return {
    members,
    endpoints,
    v3,
    v2,
    ready,
    /** Saves the v3 keys of a cluster of one, and resolves to the file. */
    async snapshot(...flags) {
      const file = join(folder, `snapshot-${snapshots++}.db`);
      await v3(...flags, 'snapshot', 'save', file);
      return file;
    },
    /** Starts again without its data, or from a snapshot. With a `token` it gets another cluster ID. */
    async replace({ snapshot, token, login = [] } = {}) {
      const tokenFlags = token ? [`--initial-cluster-token=${token}`] : [];
      for (const member of members) await member.process.stop('SIGKILL');
      for (const member of members) {
        rmSync(member.dataDir, { recursive: true });
        if (snapshot)
          await mustRun(['etcdctl', 'snapshot', 'restore', snapshot, ...identityOf(member), ...tokenFlags]);
        member.start(...tokenFlags);
      }
      await ready(...login);
    },
  };
}

/** Adds a v3 user with a role of the same name, and a permission such as `read /prefix/`. Resolves to its login. */
export async function addRole({ v3 }, name, permission) {
  await v3('user', 'add', `${name}:secret`);
  await v3('role', 'add', name);
  await v3('user', 'grant-role', name, name);
  if (permission) await v3('role', 'grant-permission', name, '--prefix', ...permission.split(' '));
  return { user: name, password: 'secret' };
}

export function depool(host) {
  return {
    service: 'tcp:192.0.2.9:80',
    host,
    port: 80,
    action: 'depool',
    reason: '',
    by: 'root',
    createdAt: 1,
  };
}

/** Shares overrides as a daemon does. `seen` holds the hosts of every list that was put in force. */
export function followOverrides(
  t,
  { endpoints },
  { stateDir, openStore = etcdOverrideStore, ...login } = {},
) {
  const [log, seen] = [recordingLog(), []];
  const settings = { endpoints, prefix: '/ballast/', shareOverrides: true, ...login };
  const store = openStore(settings, { clock: systemClock, log, stateDir });
  const watch = store.watch((overrides) => seen.push(overrides.map(({ host }) => host).sort()));
  t.teardown(() => {
    if (!t.passing()) t.comment(log.lines.join('\n'));
    watch.stop();
  });
  return {
    store,
    log,
    seen,
    stop: () => watch.stop(),
    has: (what, hosts) => eventually(t, what, () => seen.at(-1), hosts),
  };
}

/** Resolves to the first line of a recording log that matches. */
export function logged(log, pattern) {
  return waitFor(`${pattern}`, () => log.lines.find((line) => pattern.test(line)));
}
