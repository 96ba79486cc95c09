import t from 'tap';
import { cable } from '#support/network.js';
import { temporaryFolder } from '#support/process.js';
import { serialCable } from '#support/serial.js';
import { eventually, waitFor } from '#support/wait.js';
import { hostsOnSwitch, startNode, TIMES } from './rig.js';

const startAll = (t, hosts, names, haCf) =>
  Promise.all(
    hosts.map((host, index) =>
      startNode(t, host, names[index], typeof haCf === 'string' ? haCf : haCf[index]),
    ),
  );

t.test('each medium is a link of its own, and a node lives until the last is cut', async (t) => {
  const hosts = hostsOnSwitch(t, ['a', 'b']);
  const media = {
    eth0: 'ucast eth0 198.18.0.1\nucast eth0 198.18.0.2',
    eth1: 'bcast eth1',
    eth2: 'mcast eth2 239.0.0.42 694 1 0',
    eth3: 'mcast6 eth3 ff12::1:2:3:4 694 1 0',
    eth4: 'ucast eth4 2001:db8:4::1 2001:db8:4::2',
  };
  const join = (number) =>
    cable(
      ...hosts.map((host, end) => [
        host,
        `eth${number}`,
        [`198.18.${number}.${end + 1}/24 brd +`, `2001:db8:${number}::${end + 1}/64`],
      ]),
    );
  [1, 2, 3, 4].forEach(join);
  const haCf = `${TIMES}node a b\n${Object.values(media).join('\n')}\n`;
  const [a, b] = await startAll(t, hosts, 'ab', [haCf, `${haCf}msgfmt netstring\n`]);
  const all = Object.keys(media);
  await eventually(t, 'a hears b everywhere', () => a.linksUp('b'), all);
  await eventually(t, 'b hears a everywhere', () => b.linksUp('a'), all);

  hosts[0].wire.cut();
  hosts[0].ip('link delete eth1', 'link delete eth2', 'link delete eth4');
  await eventually(t, 'one link is left', () => a.linksUp('b'), ['eth3']);
  await a.ask('send', 'b', 'test', 'over the last link');
  await eventually(t, 'and carries messages', b.messages, ['over the last link']);

  [1, 2].forEach(join);
  await eventually(t, 'interfaces that are made anew are used again', () => a.linksUp('b'), [
    'eth1',
    'eth2',
    'eth3',
  ]);
  hosts[0].ip('link delete eth2', 'link delete eth3');
  for (const [end, host] of hosts.entries())
    host.ip('addr flush dev eth1', `addr add 198.19.0.${end + 1}/24 brd + dev eth1`);
  await eventually(t, 'and so is one that is renumbered', () => a.linksUp('b'), ['eth1']);
  t.hasStrict((await a.ask('status')).packets.dropped, { malformed: 0, forged: 0, stranger: 0 });

  hosts[0].ip('link set eth1 down');
  await Promise.all([a.sees('b', 'dead'), b.sees('a', 'dead')]);
  hosts[0].wire.mend();
  await Promise.all([a.sees('b', 'active'), b.sees('a', 'active')]);
});

t.test('serial lines, as a chain of three nodes', async (t) => {
  const folder = temporaryFolder(t);
  const [ab, bc] = await Promise.all(['ab', 'bc'].map((name) => serialCable(t, folder, name)));
  const devices = [ab.ends[0], `${ab.ends[1]} ${bc.ends[0]}`, bc.ends[1]];
  const haCfs = devices.map((list) => `${TIMES}node a b c\nbaud 460800\nserial ${list}\n`);
  const [a, b, c] = await startAll(t, hostsOnSwitch(t, ['a', 'b', 'c']), 'abc', haCfs);
  await Promise.all([a.sees('c', 'active'), c.sees('a', 'active')]);
  const text = 'line\n<<<\né'.repeat(500);
  await a.ask('send', 'c', 'test', text);
  await eventually(t, 'a message crosses the node between', c.messages, [text]);
  t.match(bc.stderr, 'blcipher=', 'which passes it on encrypted');
  t.notMatch(ab.stderr + bc.stderr, 'bltext=');
  await bc.stop();
  await a.sees('c', 'dead');
  t.equal((await b.member('a')).state, 'active', 'a device that goes away harms no other');
  await serialCable(t, folder, 'bc');
  await a.sees('c', 'active');
});

t.test('a one-way link and a wrong key are reported', async (t) => {
  const hosts = hostsOnSwitch(t, ['a', 'b', 'c']);
  const haCf = `${TIMES}node a b c\nucast eth0 198.18.0.1 198.18.0.2 198.18.0.3\n`;
  const [a, b] = await startAll(t, hosts.slice(0, 2), 'ab', haCf);
  await startNode(t, hosts[2], 'c', haCf, { authkeys: 'auth 1\n1 sha256 not-the-key-of-the-others\n' });
  await a.printed(/dropped a packet from 198.18.0.3 on eth0 that fails authentication/);
  await waitFor('the count', async () => (await a.ask('status')).packets.dropped.forged > 0);
  t.not((await a.member('c')).state, 'active');

  await a.sees('b', 'active');
  hosts[0].ip('neigh replace 198.18.0.2 lladdr 02:00:00:00:00:99 dev eth0 nud permanent');
  await Promise.all([b.sees('a', 'dead'), a.sees('b', 'one-way')]);
  await a.printed(/error: node b is heard, but does not hear this node/);
  hosts[0].ip('neigh delete 198.18.0.2 dev eth0');
  await Promise.all([a.sees('b', 'active'), b.sees('a', 'active')]);

  const second = await hosts[0].run([process.execPath, a.child.spawnargs.at(-3), 'a', a.folder]);
  t.match(
    second.stderr,
    'is Heartbeat or another Ballast running?',
    'a second daemon on the port is refused',
  );
});

t.test('ping nodes and ping groups', async (t) => {
  const hosts = hostsOnSwitch(t, ['a', 'b', 'router', 'other']);
  const haCf = `${TIMES}node a b\nbcast eth0\nping 198.18.0.3\nping_group either 2001:db8::3 198.18.0.4\n`;
  // One node has ping sockets, and the other must use raw ones.
  hosts[0].sysctl('net.ipv4.ping_group_range=0 0');
  const [a] = await startAll(t, hosts.slice(0, 2), 'ab', haCf);
  const counts = async () => (await a.ask('status')).members.map(({ connectivity }) => connectivity);
  await eventually(t, 'both reach both', counts, [2, 2]);
  hosts[3].wire.cut();
  hosts[1].ip('route add unreachable 198.18.0.3');
  await eventually(t, 'one host of a group is enough, and each node has its own count', counts, [2, 1]);
  hosts[2].wire.cut();
  await eventually(t, 'nothing answers', counts, [0, 0]);
  t.strictSame((await a.ask('status')).pings, [
    { name: '198.18.0.3', up: false },
    { name: 'either', up: false },
  ]);
  hosts[3].wire.mend();
  await eventually(t, 'the group is back', counts, [1, 1]);
});

t.test('respawn and realtime', async (t) => {
  const [host] = hostsOnSwitch(t, ['a']);
  const programs = [
    'respawn nobody /bin/sh -c \'echo "I am $(id -un), pid $$"; exec sleep 600\'',
    "respawn root /usr/bin/env sh -c 'exit 100'",
  ];
  const a = await startNode(t, host, 'a', `${TIMES}node a b\nbcast eth0\nrtprio 7\n${programs.join('\n')}\n`);
  const [, first] = await a.printed(/I am nobody, pid (\d+)/);
  await a.printed(/env exited with 100, and stays stopped/);
  const from = a.output.length;
  process.kill(Number(first), 'SIGKILL');
  const [, second] = await a.printed(/I am nobody, pid (\d+)/, { from });

  const threads = await host.mustRun(['ps', '-L', '-o', 'rtprio=', '-p', String(a.pid)]);
  const mayBeRealtime = (await host.run(['chrt', '--rr', '7', 'true'])).status === 0;
  if (mayBeRealtime) t.strictSame(threads.match(/\d+/g), ['7'], 'only the heartbeat has real-time priority');
  else t.match(a.output, 'cannot get real-time priority');

  await a.stop('SIGKILL');
  const runs = async () => /^[^Z]/.test((await host.run(['ps', '-o', 'stat=', '-p', second])).stdout);
  await eventually(t, 'the program ends with a killed daemon', runs, false);
});
