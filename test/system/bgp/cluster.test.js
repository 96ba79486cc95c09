// Two nodes of a cluster, whose announcements follow the director's resource.
import t from 'tap';
import { startBird } from '#support/bgp/bird.js';
import * as site from '#support/bgp/site.js';
import { clusterNode, PATIENT_TIMES } from '#support/cluster.js';
import { ask } from '#support/traffic.js';
import { eventually } from '#support/wait.js';

const { LOCAL_ASN, PATIENT_BFD, ROUTER, settingsText, VIP } = site;

t.test('only the node that runs the resource announces', async (t) => {
  const { client, router, addMachine } = await site.buildSite(t);
  const machines = [await addMachine('a'), await addMachine('b')];
  const neighbors = machines.map(({ address }) => ({ address, asn: LOCAL_ASN }));
  const bird = await startBird(t, router, { asn: ROUTER.asn, bfd: PATIENT_BFD, neighbors });
  const [a, b] = machines.map(({ name, host }) => {
    const node = clusterNode(t, name, { host });
    node.writeSettings(settingsText());
    node.write({
      'ha.cf': `${PATIENT_TIMES}node a b\nbcast lan\nauto_failback off\n`,
      haresources: 'a ldirectord::ldirectord.cf\n',
      'ldirectord.cf': site.BOTH_FAMILIES,
    });
    return node;
  });
  const announce = async (what, ...expected) => {
    const counts = () =>
      Promise.all(machines.map(async ({ address }) => Object.keys(await bird.routes(address)).length));
    const wanted = machines.map(({ name }) => (expected.includes(name) ? 2 : 0));
    await eventually(t, what, counts, wanted, { everyMs: 150 });
  };
  const served = () => ask(client, { address: VIP.address, port: 80, timeoutMs: 500 });

  await Promise.all([a, b].map((node) => node.start()));
  await b.daemon.printed(/BGP session established/);
  await announce('at first', 'a');
  await eventually(
    t,
    'the status says why',
    async () => /does not run on this node/.test(await b.ballast('status')),
    true,
  );

  const stranded = /error .*bgp: this node is drained but runs the director's resource.*\n.*ha standby/;
  t.match(
    await a.ballast('bgp', 'drain', '--no-wait', '--time', '10m'),
    stranded,
    'a drain moves no resource',
  );
  await a.ballast('ha', 'standby', '--wait');
  await announce('after a handover', 'b');
  t.notMatch(await a.ballast('bgp', 'status'), stranded);
  await t.rejects(a.ballast('ha', 'takeover'), /a is drained; run "ballast bgp resume" there first/);
  await a.ballast('bgp', 'resume');
  await eventually(t, 'b serves', served, 'b');

  a.writeSettings(settingsText({ 'follow-cluster': 'no' }));
  await a.ballast('reload');
  await announce('with follow-cluster = no', 'a', 'b');
  a.writeSettings(settingsText());
  await a.ballast('reload');
  await announce('and without', 'b');

  await b.daemon.stop('SIGKILL');
  await announce('after a death', 'a');
  await eventually(t, 'a serves', served, 'a');
});
