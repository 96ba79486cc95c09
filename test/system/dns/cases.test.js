// Ballast beside getent with real dnsmasq, and each difference that docs/pools.md lists.
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { serveZone } from '#support/name-server.js';
import { BALLAST, mustRun, run, start, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';
import { isolatedHost, lookUpBoth, withNameFiles } from './machine.js';

const [GOOD, REFUSING, FAILING, CLOSED, SLOW, SILENT] = [1, 2, 3, 4, 5, 6].map((last) => `127.0.53.${last}`);
const LINK_LOCAL = 'fe80::53';
const WEB = ['192.0.2.1'];
const MANY = Array.from({ length: 257 }, (_, index) => `198.19.${index >> 8}.${index & 255}`);
const servers = (...addresses) => addresses.map((address) => `nameserver ${address}\n`).join('');

const host = isolatedHost(t);
host.ip('link add lan type veth peer name lan-peer', 'link set lan-peer up');
host.configure('lan', [`${LINK_LOCAL}/64`]);
const folder = temporaryFolder(t);
writeFileSync(join(folder, 'many'), MANY.map((address) => `${address} many.corp.test\n`).join(''));

async function dnsmasq(address, ...options) {
  const fixed = [
    '--no-daemon',
    '--conf-file=/dev/null',
    '--no-resolv',
    '--no-hosts',
    '--bind-interfaces',
    '--log-queries',
  ];
  const server = host.start(['dnsmasq', ...fixed, `--listen-address=${address}`, ...options]);
  await server.printed(/started, version/);
  return server;
}

async function scripted(address, behaviour) {
  const zone = { 'web.corp.test': { A: WEB } };
  return Object.assign(await serveZone(t, zone, { host, address, port: 53, tcp: true }), behaviour);
}

await scripted(FAILING, { failure: 'SERVFAIL' });
await scripted(SLOW, { delayMs: 4500 });
await scripted(SILENT, { failure: 'silent' });
// With no zone and nobody to ask, dnsmasq refuses.
await dnsmasq(REFUSING);
const good = await dnsmasq(
  `${GOOD},${LINK_LOCAL}`,
  '--local=/corp.test/',
  '--local=/empty.test/',
  `--server=/broken.test/${FAILING}`,
  '--local-ttl=300',
  '--host-record=web.corp.test,192.0.2.1,2001:db8::1',
  '--cname=alias.corp.test,web.corp.test,1',
  `--addn-hosts=${join(folder, 'many')}`,
);
await good.printed(/257 (names|addresses)/);

async function compare(t, what, machine, question, getent, ballast = getent) {
  t.strictSame(await lookUpBoth(t, host, machine, [question]), [{ question, getent, ballast }], what);
}

t.test('both find the same', async (t) => {
  const resolv = servers(GOOD);
  for (const [what, machine, question = '4:web.corp.test', expected = WEB] of [
    ['after REFUSED', { resolv: servers(REFUSING, GOOD) }],
    ['after SERVFAIL and a closed port', { resolv: servers(FAILING, CLOSED, GOOD) }],
    ['after a silent server', { resolv: `${servers(SILENT, GOOD)}options timeout:1` }],
    ['with rotate', { resolv: `${servers(REFUSING, GOOD, FAILING)}options rotate` }],
    ['over TCP', { resolv: `${servers(CLOSED, GOOD)}options use-vc` }],
    ['from a link-local server', { resolv: servers(`${LINK_LOCAL}%lan`) }],
    ['from a server in short form', { resolv: servers('127.13569') }],
    ['an answer after 4.5 s', { resolv: servers(SLOW) }],
    ['an answer during the second attempt', { resolv: `${servers(SLOW)}options timeout:4` }],
    ['no fourth server', { resolv: servers(REFUSING, FAILING, CLOSED, GOOD) }, undefined, []],
    ["in the host's own domain", { resolv, hostname: 'lb1.corp.test' }, '4:web'],
    ['past a domain that fails', { resolv: `${resolv}search broken.test empty.test corp.test` }, '4:web'],
    ['not past a domain that is refused', { resolv: `${resolv}search other.test corp.test` }, '4:web', []],
    [
      'LOCALDOMAIN',
      { resolv: `${resolv}search empty.test`, variables: { LOCALDOMAIN: 'corp.test' } },
      '4:web',
    ],
    ['an alias', { resolv }, '6:alias.corp.test', ['2001:db8::1']],
    ['257 addresses', { resolv }, '4:many.corp.test', MANY.toSorted()],
    ['257 addresses with EDNS', { resolv: `${resolv}options edns0` }, '4:many.corp.test', MANY.toSorted()],
  ])
    await compare(t, what, machine, question, expected);
});

t.test('another NSS module', async (t) => {
  // Installing the package would change this machine's nsswitch.conf, so it is only unpacked.
  const root = temporaryFolder(t);
  const download = 'apt-get download libnss-myhostname';
  await mustRun(['sh', '-c', `${download} || { apt-get update && ${download}; }`], { cwd: root });
  await mustRun(['dpkg-deb', '--extract', readdirSync(root)[0], '.'], { cwd: root });
  const library = readdirSync(root, { recursive: true }).find((path) => path.endsWith('.so.2'));
  const machine = { resolv: servers(GOOD), variables: { LD_LIBRARY_PATH: join(root, library, '..') } };
  await compare(t, 'with it', { ...machine, sources: 'files dns myhostname' }, '4:web.localhost', [
    '127.0.0.1',
  ]);
  await compare(t, 'without it', machine, '4:web.localhost', []);
});

t.test('where they differ', async (t) => {
  const resolv = servers(GOOD);
  const noRecursion = await scripted('127.0.53.7', { recursive: false });
  noRecursion.zone['alias.test'] = { CNAME: 'web.corp.test' };
  const aliases = join(folder, 'aliases');
  writeFileSync(aliases, 'short web.corp.test\n');
  for (const [what, machine, question, getent, ballast] of [
    ['an alias without its target', { resolv: servers('127.0.53.7') }, '4:alias.test', [], WEB],
    ['SERVFAIL over TCP', { resolv: `${servers(FAILING, GOOD)}options use-vc` }, '4:web.corp.test', [], WEB],
    ['CRLF', { resolv: `nameserver ${GOOD}\r\n` }, '4:web.corp.test', [], WEB],
    ['attempts:0', { resolv: `${resolv}options attempts:0` }, '4:web.corp.test', [], WEB],
    ['no-aaaa', { resolv: `${resolv}options no-aaaa` }, '6:web.corp.test', [], ['2001:db8::1']],
    ['no dns in nsswitch.conf', { resolv, sources: 'files' }, '4:web.corp.test', [], WEB],
    [
      'a last dot and the hosts file',
      { resolv, hosts: '192.0.2.1 db.corp.test\n' },
      '4:db.corp.test.',
      [],
      WEB,
    ],
    ['localhost without the hosts file', { resolv }, '4:localhost', [], ['127.0.0.1']],
    ['an address in short form', { resolv }, '4:192.0.2', ['192.0.0.2'], []],
    ['HOSTALIASES', { resolv, variables: { HOSTALIASES: aliases } }, '4:short', WEB, []],
  ])
    await compare(t, what, machine, question, getent, ballast);
});

t.test('the program', async (t) => {
  const command = withNameFiles(t, host, { resolv: servers(REFUSING, GOOD), hostname: 'lb1.corp.test' });
  const [config, pool] = [join(folder, 'ldirectord.cf'), join(folder, 'pool')];
  writeFileSync(pool, "{ 'host': 'many' }\n{ 'host': 'alias', 'port': 81 }\n");
  writeFileSync(
    config,
    `virtual=127.0.0.1:8080\n\treal=web:80 masq\n\tpool="file://${pool}"\n\tchecktype=on\n`,
  );
  const { stdout } = await run(command([...BALLAST, 'plan', config]));
  t.strictSame(stdout.match(/(?<=-r )\S+/g), ['192.0.2.1:80', '198.19.0.0:8080', '192.0.2.1:81']);

  const from = good.output.length;
  const queries = (name) => good.output.slice(from).split(`query[A] ${name}.corp.test`).length - 1;
  start(
    t,
    command([...BALLAST, 'run', config, '--dataplane', 'proxy', '--state-dir', join(folder, 'state')]),
  );
  await waitFor("the alias's TTL of 1 s to end three times", () => queries('alias') >= 4);
  // One goes over UDP and one over TCP. On a busy machine a datagram may be sent again.
  t.ok(
    queries('many') >= 2 && queries('many') <= 6,
    `meanwhile 257 addresses took ${queries('many')} queries`,
  );
});
