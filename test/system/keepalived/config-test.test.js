// Deployments stop at the status of `keepalived -t`, so Ballast's must be that of Debian's keepalived.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { testConfig } from '#src/cli/keepalived/config-test.js';
import { Host } from '#support/network.js';
import { BALLAST, run, temporaryFolder } from '#support/process.js';
import { moveInto } from '#support/traffic.js';

const folder = temporaryFolder(t);
const host = new Host(t, 'test');
host.ip('link add eth0 type veth peer name eth1');
host.configure('eth0', ['198.18.0.2/24']);
moveInto(host);

const SECURE = 'global_defs {\nenable_script_security\nscript_user root\n}\n';
const script = (...lines) => ['vrrp_script s {', 'script /bin/true', ...lines, '}\n'].join('\n');
const instance = (...lines) =>
  ['vrrp_instance a {', 'interface eth0', 'virtual_router_id 1']
    .concat('virtual_ipaddress {\n198.18.0.1\n}', ...lines, '}\n')
    .join('\n');
const service = (...lines) =>
  [
    'virtual_server 198.18.0.1 80 {',
    'lb_algo rr',
    'lb_kind NAT',
    ...lines,
    'real_server 198.18.1.1 80 {\n}',
    '}\n',
  ].join('\n');
const server = (...lines) => service('protocol TCP', 'real_server 198.18.1.2 80 {', ...lines, '}');
const password = (word) => `authentication {\nauth_type PASS\nauth_pass ${word}\n}`;
const TRACK = 'track_script {\ns\n}';

const FILES = [
  instance(),
  instance('state MASTER'),
  instance('state MASTER', 'priority 100', 'nopreempt'),
  instance('state MASTER', 'priority 100', 'preempt_delay 5'),
  instance('state SLAVE'),
  instance('priority 100', 'priority 110'),
  instance('priority 100 110'),
  instance('advert_int 0.5'),
  instance('version 3', 'advert_int 0.5'),
  instance('version 3', password('abc')),
  instance(password('abcdefghijk')),
  instance(password('ab#cd')),
  instance('debug 1'),
  instance('interface nonesuch'),
  instance('virtual_router_id 300'),
  instance('virtual_rules {\nfrom 198.18.0.1 table 7 priority 9\n}'),
  instance('nonsense'),
  instance('notify /bin/true'),
  instance('notify /bin/true', 'nonsense'),
  instance() + instance().replace('a {', 'b {'),
  instance() + instance().replace('a {', 'b {').replace('id 1', 'id 2'),
  `global_defs {\nvrrp_strict\n}\n${instance()}`,
  `global_defs {\nmax_auto_priority\nsmtp_connect_timeout 30\nvrrp_garp_interval 0.1\n}\n${instance()}`,
  script() + instance(TRACK),
  SECURE + script() + instance(),
  SECURE + script() + instance(TRACK),
  SECURE + instance(TRACK) + script(),
  SECURE + script('weight -20') + instance(TRACK, 'nopreempt'),
  SECURE + script('weight -20') + instance(TRACK, 'state MASTER'),
  SECURE + script('script /missing') + instance(TRACK),
  SECURE + script('script "/bin/true | /bin/false"') + instance(TRACK),
  SECURE + script('script /bin/test -e /') + instance(TRACK),
  service('protocol TCP'),
  service(),
  service('protocol TCP', 'nat_mask 255.255.255.0'),
  service('protocol TCP', 'lb_kind dr'),
  service('protocol TCP', 'ops'),
  service('protocol TCP', 'lb_kind DR', 'real_server 198.18.1.2 8080 {\n}'),
  service('protocol TCP', 'real_server 198.18.1.1 80 {\n}'),
  service('protocol TCP').replace(/\}\n$/, ''),
  `${service('protocol TCP')}}\n`,
  server('weight 5x'),
  server('weight 9 uthreshold 500'),
  server('TCP_CHECK {\nwarmup 1\n}'),
  server('TCP_CHECK {\nnb_get_retry 3\n}'),
  server('HTTP_GET {\nurl {\npath /\nregex "a\\.b"\n}\n}'),
  server('MISC_CHECK {\nmisc_path /bin/true\n}'),
];

t.test('each file gets the same status from both', async (t) => {
  for (const [index, text] of FILES.entries()) {
    const useFile = join(folder, `${index}.conf`);
    writeFileSync(useFile, text);
    const { status, output } = await run(['keepalived', '--config-test', '--use-file', useFile]);
    const ours = await testConfig({ useFile, configTest: join(folder, 'log') });
    t.equal(ours, status, `${text}: ${output}`.replaceAll('\n', ' '));
  }
});

t.test('the command line is read as getopt reads it', async (t) => {
  const [link, conf, log] = ['keepalived', 'kept.conf', 'kept.log'].map((name) => join(folder, name));
  const text = `${service('protocol TCP')}include nonesuch.conf\n`;
  symlinkSync(BALLAST.at(-1), link);
  writeFileSync(conf, text);
  writeFileSync(log, 'earlier\n');
  const ours = (...args) => run([process.execPath, link, ...args]);
  for (const flag of ['-Dt', '--config-test']) {
    t.match(await ours('-f', conf, flag, conf), { status: 0, stderr: /ignoring .*unless -f/ }, flag);
    t.equal(readFileSync(conf, 'utf8'), text, 'a word after it is not the log');
  }
  t.match(await ours('--use-f', conf, '-eS0', `--config-t=${log}`), { status: 5, stderr: /^$/ });
  t.match(readFileSync(log, 'utf8'), /^earlier\n.*conf:\d+: no file matches/);
});
