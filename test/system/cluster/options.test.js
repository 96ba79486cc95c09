// Options and recoveries that the other cluster tests do not meet.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, clusterNode, PATIENT_TIMES } from '#support/cluster.js';
import { freePort, start as startProgram, temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

async function startCluster(t, names) {
  const cluster = await buildCluster(t, names);
  cluster.write({ 'ha.cf': `${PATIENT_TIMES}node ${names.join(' ')}\nbcast eth0\ncrm on\n` });
  await cluster.start();
  await cluster.nodes[0].ha('property set stonith-enabled=false');
  return cluster.nodes;
}

t.test('the version that loses after a split is kept as a CIB, which can be pushed back', async (t) => {
  const [a, b] = await startCluster(t, ['a', 'b']);
  const nameOn = async (node) => (await node.snapshot()).config.properties.values['cluster-name'];
  const names = () => Promise.all([a, b].map(nameOn));
  a.link.cut();
  for (const node of [a, b]) {
    await node.settled(node.name);
    await node.ha(`property set cluster-name=by-${node.name}`);
  }
  a.link.mend();
  const [path] = await waitFor('a notice', async () =>
    /\S+set-aside-\S+\.xml/.exec((await a.snapshot()).notices.join('\n')),
  );
  const [lost] = await waitFor('the file', () => /by-[ab]/.exec(readFileSync(path, 'utf8')));
  await eventually(t, 'both have the other version', names, Array(2).fill(lost === 'by-a' ? 'by-b' : 'by-a'));
  await a.settled('a', 'b');
  await a.ha(`cluster cib-push ${path}`);
  await eventually(t, 'and then this one', names, [lost, lost]);
});

t.test('no-quorum-policy=demote leaves only the unpromoted clone', async (t) => {
  const [a, b, c] = await startCluster(t, ['a', 'b', 'c']);
  await a.ha(
    'property set no-quorum-policy=demote',
    'resource create plain ocf:pacemaker:Dummy',
    'resource create db ocf:pacemaker:Stateful promotable clone-max=1',
    ...['plain', 'db-clone'].map((id) => `constraint location ${id} prefers a`),
  );
  const places = () => Promise.all(['plain', 'db'].map(a.placesOf));
  await eventually(t, 'both run on a', places, [['a'], ['a*']]);
  await a.settled('a', 'b', 'c');
  await Promise.all([b, c].map(({ daemon }) => daemon.stop('SIGKILL')));
  await eventually(t, 'alone, it stops one and demotes the other', places, [[], ['a']]);
});

t.test('logfile, debugfile and logfacility', async (t) => {
  const folder = temporaryFolder(t);
  const at = (name) => join(folder, name);
  const logged = (name, pattern) =>
    waitFor(`${pattern} in ${name}`, () => pattern.test(readFileSync(at(name), 'utf8')));
  mkdirSync(at('dev'));
  writeFileSync(at('dev/null'), '');
  writeFileSync(
    at('rsyslog.conf'),
    `module(load="imuxsock" SysSock.Name="${at('dev/log')}")\nlocal4.=info ${at('info')}\nlocal4.=warn ${at('warn')}\n`,
  );
  startProgram(t, ['rsyslogd', '-n', '-f', at('rsyslog.conf'), '-i', at('rsyslog.pid')]);
  // The daemon gets a /dev of its own, so that /dev/log is the test's rsyslog.
  const isolate = 'mount --bind /dev/null "$0/null" && mount --rbind "$0" /dev && exec "$@"';
  const host = {
    start: (argv, options) =>
      startProgram(t, ['unshare', '--mount', 'sh', '-c', isolate, at('dev'), ...argv], options),
  };
  const node = clusterNode(t, 'a', { host });
  node.write({
    'ha.cf':
      `udpport ${await freePort()}\nucast lo 127.0.0.1\nnode a\nrealtime off\ndebug 1\n` +
      `logfile ${at('log')}\ndebugfile ${at('debug')}\nlogfacility local4\n`,
    haresources: 'a ldirectord\n',
    'ldirectord.cf': `virtual=127.0.0.1:${await freePort()}\n\treal=127.0.0.1:1 masq\n\tchecktype=connect\n`,
  });
  await node.start();
  t.ok(await logged('info', new RegExp(`ballast\\[${node.daemon.pid}\\]: \\[cluster\\] running as`)));
  t.ok(await logged('warn', /connection refused/), 'syslog gets the level');
  t.ok(await logged('debug', /DEBUG .* table: -A/));
  await logged('log', /connection refused/);
  t.notMatch(readFileSync(at('log'), 'utf8'), /DEBUG/);
});
