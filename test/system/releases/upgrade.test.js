// A pair runs a release, and is upgraded one node at a time while a client uses its address.
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { connectHeartbeat } from '#src/index.js';
import { buildCluster, LDIRECTORD_CF, PATIENT_TIMES, VIP, WEB } from '#support/cluster.js';
import { BALLAST, mustRun } from '#support/process.js';
import { openClient, tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';
import { buildCommit } from '../../releases/build.js';
import { programOf } from '../../releases/program.js';
import { releases } from '../../releases/releases.js';
import { changes } from '../../releases/shape.js';
import { watchForTwins } from '../cluster/power-switch.js';
import { encryptOnceUpgraded, encryptThroughRelease } from './encryption.js';
import { growDuringUpgrade } from './growing.js';
import { restartBesideRelease } from './restart.js';

const SERVICE = { address: VIP, port: 80 };
const LONGEST_ANSWER_MS = 5000;
const BETWEEN_REQUESTS_MS = 100;
/** No node dies in an upgrade. With this deadtime, one that waited for a death would fail the test. */
const TIMES = PATIENT_TIMES.replace('deadtime 2', 'deadtime 100').replace('initdead 120', 'initdead 200');

/** Gives `answered`, `cut` for a connection that was open and got no answer, or `unreachable` for one that never opened. */
async function request(client) {
  const { ask, close, socket } = openClient(client, SERVICE);
  const isOpen = () => socket.remotePort !== undefined;
  // A node that gives up the address says nothing to the clients of its proxy.
  const timer = setTimeout(() => isOpen() && socket.destroy(new Error('cut')), LONGEST_ANSWER_MS);
  try {
    await ask();
    return 'answered';
  } catch (error) {
    return /cut|closed|ECONNRESET|EPIPE/.test(error.message) ? 'cut' : 'unreachable';
  } finally {
    clearTimeout(timer);
    close();
  }
}

/** Sends one request after another. `cutDuring` counts those that were cut while an action ran. */
function keepAsking(t, client) {
  const counts = { answered: 0, cut: 0, unreachable: 0 };
  let asking = true;
  const asked = (async () => {
    for (; asking; await sleep(BETWEEN_REQUESTS_MS)) counts[await request(client)]++;
  })();
  t.teardown(() => {
    asking = false;
    return asked;
  });
  const cutDuring = async (action) => {
    const { cut } = counts;
    await action();
    const { answered } = counts;
    await waitFor('the service to answer', () => counts.answered > answered + 1);
    return counts.cut - cut;
  };
  return { counts, cutDuring };
}

/** In both, the director starts before the address, so that whoever has the address also listens on it. */
const SETUPS = {
  haresources: {
    files: { haresources: `a ldirectord::ldirectord.cf IPaddr2::${VIP}/24/eth0\n` },
    haCf: 'auto_failback off',
    configure: () => {},
    moveTo: (node) => node.ballast('ha', 'takeover', '--wait'),
  },
  'pcs commands': {
    haCf: 'crm on',
    configure: (node) =>
      node.ha(
        'property set stonith-enabled=false',
        'resource defaults update resource-stickiness=100',
        'resource create director ocf:heartbeat:ldirectord configfile=ldirectord.cf --group web',
        `resource create vip ocf:heartbeat:IPaddr2 ip=${VIP} cidr_netmask=24 --group web`,
      ),
    moveTo: (node) => node.ballast('ha', 'resource', 'move', 'web', node.name),
  },
};

/** A client on each node sends the other a message. Gives what each received, and whether it knows the other's machine. */
async function exchangeMessages(nodes) {
  const clients = nodes.map(({ stateDir }) => connectHeartbeat({ stateDir, name: 'test' }));
  try {
    const streams = clients.map((client) => client.events(AbortSignal.timeout(60_000)));
    await Promise.all(streams.map((stream) => stream.next()));
    await Promise.all(
      clients.map((client, at) => client.send('greeting', nodes[at].name, { to: nodes[1 - at].name })),
    );
    const received = [];
    for (const stream of streams) {
      for await (const { message } of stream) {
        if (!message) continue;
        received.push(message.payload);
        break;
      }
    }
    const views = await Promise.all(clients.map((client) => client.view()));
    return { received, introduced: views.every((view) => view.nodes.every(({ machine }) => machine)) };
  } finally {
    for (const client of clients) client.close();
  }
}

async function upgrade(t, released, { files, haCf, configure, moveTo }, order) {
  const cluster = await buildCluster(t, ['a', 'b']);
  const { nodes, client, holders } = cluster;
  const [a, b] = nodes;
  const [first, second] = order.map((name) => nodes.find((node) => node.name === name));
  const otherThan = (node) => (node === a ? b : a);
  const settled = () => Promise.all(nodes.map((node) => node.settled('a', 'b')));
  const coordinators = () =>
    Promise.all(nodes.map(async (node) => (await node.snapshot()).state.coordinator));
  cluster.write({
    ...files,
    'ha.cf': `${TIMES}node a b\nbcast eth0\n${haCf}\n`,
    'ldirectord.cf': LDIRECTORD_CF,
  });
  for (const node of nodes) node.program = released;
  await cluster.start();
  await configure(a);
  await settled();
  await moveTo(a);
  await eventually(t, 'a serves', cluster.serving, 'a');
  const twins = watchForTwins(t, nodes);
  const { counts, cutDuring } = keepAsking(t, client);
  const logs = [];

  const move = async (t, to, action) => {
    const cut = await cutDuring(action);
    t.strictSame(holders(), [to.name], `the address is on ${to.name}`);
    t.ok(cut <= 1, `at most the request that was under way is cut (${cut})`);
  };

  /** The node leaves while it has the address, and comes back as `program`. */
  const restart = async (t, node, program) => {
    const other = otherThan(node);
    if (!node.holds()) await move(t, node, () => moveTo(node).then(settled));
    await move(t, other, async () => {
      t.equal(await node.daemon.stop(), 0, `${node.name} stops cleanly`);
      await other.settled(other.name);
    });
    logs.push(node.daemon.output);
    const from = other.daemon.output.length;
    node.program = program;
    t.equal(await cutDuring(() => node.start().then(settled)), 0, 'no request is cut while it joins');
    t.notMatch(other.daemon.output.slice(from), / stopped in /, `and ${other.name} stops nothing`);
  };

  const operateMixedPair = async (t) => {
    // A node that returns may leave the other as the coordinator.
    if ((await coordinators()).includes('b')) await restart(t, b, b.program);
    t.strictSame(await coordinators(), ['a', 'a'], 'a coordinates');
    const answers = () => tally(client, SERVICE, 6).then((names) => Object.keys(names).sort());
    for (const node of a.holds() ? [b, a] : [a, b]) {
      const other = otherThan(node);
      await node.ballast('depool', `${WEB}:81`);
      await eventually(t, `${other.name} obeys an override from ${node.name}`, answers, ['one']);
      await move(t, node, () => moveTo(node).then(settled));
      await mustRun([...node.program, 'pool', `${WEB}:81`, '--state-dir', other.stateDir]);
      await eventually(t, `the command of ${node.name} lifts it on ${other.name}`, answers, ['one', 'two']);
    }
    t.strictSame(
      await exchangeMessages(nodes),
      { received: ['b', 'a'], introduced: true },
      'clients reach each other',
    );
    const [old, upgraded] = await Promise.all([second, first].map((node) => node.snapshot()));
    t.strictSame(changes(old.config, upgraded.config), [], 'both have one configuration');
  };

  await t.test(`${first.name} is upgraded`, (t) => restart(t, first, BALLAST));
  await t.test(`the ${first === a ? 'new' : 'released'} node coordinates`, operateMixedPair);
  await t.test(`${second.name} is upgraded`, (t) => restart(t, second, BALLAST));
  t.equal(
    counts.unreachable,
    0,
    `every connection to the address opened, and ${counts.answered} were answered`,
  );
  t.strictSame(twins(), [], 'the address was never on both nodes');
  const logged = [...logs, ...nodes.map(({ daemon }) => daemon.output)].join('\n');
  t.strictSame(
    logged.match(/^.* ERROR .*|^.*(internal error|files differ).*/gm),
    null,
    'neither logged a complaint',
  );
}

for (const { commit } of releases()) {
  const released = programOf(await buildCommit(commit));
  await t.test(`encryption beside ${commit}`, (t) => encryptOnceUpgraded(t, released));
  await t.test(`encryption through ${commit}`, (t) => encryptThroughRelease(t, released));
  await t.test(`growing beside ${commit}`, (t) => growDuringUpgrade(t, released));
  await t.test(`a restart in place beside ${commit}`, (t) => restartBesideRelease(t, released));
  for (const [name, setup] of Object.entries(SETUPS)) {
    await t.test(`from ${commit}, with ${name}, a first`, (t) => upgrade(t, released, setup, ['a', 'b']));
    await t.test(`from ${commit}, with ${name}, b first`, (t) => upgrade(t, released, setup, ['b', 'a']));
  }
}
