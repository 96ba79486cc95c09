import { join } from 'node:path';
import { freePort, mustRun, start, temporaryFolder } from './process.js';
import { waitFor } from './wait.js';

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
  for (const member of members) {
    const { name, url, peer } = member;
    member.start = () => {
      member.process = start(
        t,
        there([
          ...['etcd', `--name=${name}`, `--data-dir=${join(folder, name)}`, '--enable-v2', '--bcrypt-cost=4'],
          ...[`--listen-client-urls=${url}`, `--advertise-client-urls=${url}`],
          ...[`--listen-peer-urls=${peer}`, `--initial-advertise-peer-urls=${peer}`],
          `--initial-cluster=${members.map((each) => `${each.name}=${each.peer}`).join(',')}`,
          ...(tls ? [`--cert-file=${tls.cert}`, `--key-file=${tls.key}`] : []),
          ...(tls?.ca && !tls.anyClient ? [`--trusted-ca-file=${tls.ca}`, '--client-cert-auth'] : []),
          ...flags,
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
  const ready = () => waitFor('etcd', () => v3('endpoint', 'health').then(() => true), { everyMs: 200 });
  await ready();
  return { members, endpoints, v3, v2, ready };
}
