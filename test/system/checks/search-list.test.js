// The DNS check under the director's search list, beside ldirectord's own resolver.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { serveZone } from '#support/name-server.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';

const RECORD = { A: ['192.0.2.7'] };
/** As a wildcard in corp.test would answer. */
const ZONE = Object.fromEntries(
  ['www', 'www.broken.test', 'www.lost.test'].map((name) => [`${name}.corp.test`, RECORD]),
);
const NET_DNS = `use Net::DNS;
  my $resolver = Net::DNS::Resolver->new(nameservers => ['127.0.0.1'], port => $ARGV[0]);
  exit !$resolver->search($ARGV[1]);`;

t.test('the search list', async (t) => {
  const server = await serveZone(t, { ...ZONE, 'www.good.test': RECORD });
  Object.defineProperty(server, 'failure', {
    get: () => (server.queries.at(-1).endsWith('broken.test') ? 'SERVFAIL' : undefined),
  });
  const port = server.endpoint.split(':')[1];
  const [resolvConf, config] = ['resolv.conf', 'ldirectord.cf'].map((name) => join(temporaryFolder(t), name));
  const withSearchList = (...argv) =>
    run([
      'unshare',
      '-m',
      'sh',
      '-c',
      'mount --bind "$0" /etc/resolv.conf && exec "$@"',
      resolvConf,
      ...argv,
    ]);

  for (const [name, ndots, expected] of [
    ['www.good.test', 1, 'up: A 192.0.2.7'],
    ['www.broken.test', 1, 'down: SERVFAIL'],
    ['www.lost.test', 1, 'down: NXDOMAIN'],
    ['www', 1, 'up: A 192.0.2.7'],
    ['www.lost.test', 3, 'up: A 192.0.2.7'],
  ]) {
    writeFileSync(resolvConf, `nameserver 127.0.0.1\nsearch other.test corp.test\noptions ndots:${ndots}\n`);
    writeFileSync(
      config,
      virtual('192.0.2.1:53', `real=${server.endpoint} masq`, `request="${name}"`, 'receive="192"'),
    );
    const [{ verdict, reason }] = JSON.parse(
      (await withSearchList(...BALLAST, 'probe', '--json', config)).stdout,
    ).results;
    t.equal(`${verdict}: ${reason}`, expected, `${name} with ndots:${ndots}`);
    const { status } = await withSearchList('perl', '-e', NET_DNS, port, name);
    t.equal(status, verdict === 'up' ? 0 : 1, 'as ldirectord finds');
  }
});
