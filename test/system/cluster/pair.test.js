// Two nodes with haresources, a floating address and the director, seen by a client.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildCluster, CLIENT, LDIRECTORD_CF, PATIENT_TIMES, VIP, WEB } from '#support/cluster.js';
import { tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

async function startPair(t, haCf, options) {
  const cluster = await buildCluster(t, ['a', 'b'], options);
  cluster.write({
    'ha.cf': `${PATIENT_TIMES}node a b\n${haCf}\n`,
    haresources: `a IPaddr2::${VIP}/24/eth0 ldirectord::ldirectord.cf\n`,
    'ldirectord.cf': LDIRECTORD_CF,
  });
  await cluster.start();
  const serves = (t, name, what) => eventually(t, `${name} serves ${what}`, cluster.serving, name);
  const onlyOn = async (t, name, what) => {
    await eventually(t, `only ${name} has the address ${what}`, cluster.holders, [name]);
    await serves(t, name, what);
  };
  await onlyOn(t, 'a', 'at first');
  return { ...cluster, serves, onlyOn };
}

t.test('with auto_failback off', async (t) => {
  const { nodes, client, holders, serves, onlyOn } = await startPair(t, 'bcast eth0\nauto_failback off');
  const [a, b] = nodes;

  await t.test('the standby has checked the servers', async (t) => {
    t.match(await b.ballast('status'), new RegExp(`${WEB}:81`));
    t.match(await b.ballast('ha', 'status'), /IPaddr_198.18.0.100.*Started a/);
  });

  await t.test('a cut cable, and its repair', async (t) => {
    a.link.cut();
    await serves(t, 'b', 'after the cut');
    t.strictSame(holders(), ['a', 'b'], 'without fencing, both have the address');
    const from = b.daemon.output.length;
    a.link.mend();
    await onlyOn(t, 'b', 'after the repair');
    await b.settled('a', 'b');
    t.notMatch(b.daemon.output.slice(from), / stopped in /, 'the node that took over never let go');
  });

  await t.test('hb_standby and hb_takeover', async (t) => {
    t.equal(await b.ballast('ha', 'standby', '--wait'), 'Going standby [all].\n');
    t.strictSame(holders(), ['a']);
    await b.ballast('ha', 'takeover', 'local', '--wait');
    t.strictSame(holders(), ['a'], 'no line is local to b');
    await b.ballast('ha', 'takeover', 'foreign', '--wait');
    await onlyOn(t, 'b', 'after hb_takeover');
  });

  await t.test('an override holds on the other node, and on one that was away', async (t) => {
    const answers = () => tally(client, { address: VIP, port: 80 }, 4);
    await a.ballast('depool', `${WEB}:81`);
    await eventually(t, 'b obeys the order given on a', answers, { one: 4 });
    const from = a.daemon.output.length;
    t.equal(await b.daemon.stop(), 0);
    await onlyOn(t, 'a', 'after a clean stop');
    t.notMatch(a.daemon.output.slice(from), /b is dead/, 'nobody waited for deadtime');
    await a.ballast('pool', `${WEB}:81`);
    await b.start();
    await b.settled('a', 'b');
    t.strictSame(holders(), ['a'], 'nothing fails back');
    await a.ballast('ha', 'standby', '--wait');
    await eventually(t, 'b has learnt that it was lifted', answers, { one: 2, two: 2 });
  });

  await t.test('kill -9', async (t) => {
    await b.daemon.stop('SIGKILL');
    await onlyOn(t, 'a', 'after the kill');
    await b.start();
    await b.settled('a', 'b');
  });

  await t.test('SIGSTOP', async (t) => {
    a.daemon.signal('SIGSTOP');
    await serves(t, 'b', 'while a stands still');
    a.daemon.signal('SIGCONT');
    await a.settled('a', 'b');
    await onlyOn(t, 'b', 'once a has woken');
  });

  await t.test('a node that cannot be heard gives way', async (t) => {
    await a.host.mustRun([
      'nft',
      'add table ip t; add chain ip t in { type filter hook input priority 0; }; add rule ip t in udp dport 694 drop',
    ]);
    await b.daemon.printed(/a does not hear this node, and has taken over/);
    await onlyOn(t, 'a', 'over a one-way link');
    await a.host.mustRun(['nft', 'delete table ip t']);
    await a.settled('a', 'b');
    await onlyOn(t, 'a', 'once the link is whole');
  });
});

t.test('with auto_failback on, a link of its own for the heartbeat, and a ping node', async (t) => {
  const haCf = `bcast eth1\nauto_failback on\nping ${CLIENT}\ndeadping 2`;
  const { nodes, onlyOn } = await startPair(t, haCf, { crossover: true });
  const [a, b] = nodes;

  await t.test('a lost uplink', async (t) => {
    a.link.cut();
    await onlyOn(t, 'b', 'while a reaches no ping node');
    a.link.mend();
    await onlyOn(t, 'a', 'after the failback');
  });

  await t.test('a lost carrier', async (t) => {
    a.link.unplug();
    await onlyOn(t, 'b', 'while a has no carrier');
    a.link.mend();
    await onlyOn(t, 'a', 'after the failback');
  });

  await t.test('a healed split leaves no gap', async (t) => {
    const from = a.daemon.output.length;
    a.secondLink.cut();
    await waitFor('b to take over', () => b.holds());
    a.secondLink.mend();
    await onlyOn(t, 'a', 'after the repair');
    await a.settled('a', 'b');
    t.notMatch(a.daemon.output.slice(from), / stopped in /, 'a never let go');
  });

  await t.test('hb_standby holds although the group prefers a', async (t) => {
    await a.ballast('ha', 'standby', '--wait');
    await a.settled('a', 'b');
    await onlyOn(t, 'b', 'after hb_standby');
  });

  await t.test('a reload reads haresources, and refuses a bad one', async (t) => {
    const second = '198.18.0.101';
    const haresources = `${readFileSync(join(a.configDir, 'haresources'), 'utf8')}a ${second}/24/eth0\n`;
    for (const node of nodes) {
      node.write({ haresources });
      await node.ballast('reload');
    }
    await waitFor('the new address', () => a.holds(second));
    a.write({ haresources: `nobody ${second}\n` });
    await t.rejects(a.ballast('reload'), /haresources:1/);
    t.ok(a.holds(second));
  });
});
