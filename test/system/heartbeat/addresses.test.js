import t from 'tap';
import { eventually, waitFor } from '#support/wait.js';
import { hostsOnSwitch, startNode, TIMES } from './rig.js';

const [V4, V6] = ['198.18.0.100', '2001:db8::100'];
const [RUNNING, NOT_RUNNING] = [{ code: 0 }, { code: 7 }];
const NOBODY = '02:00:00:00:00:99';

async function site(t) {
  const [host, client] = hostsOnSwitch(t, ['a', 'client']);
  const begin = () => startNode(t, host, 'a', `${TIMES}node a b\nbcast eth0\n`);
  const json = async (on, words) => JSON.parse(await on.mustRun(['ip', '-j', ...words.split(' ')]));
  const [{ address: mac }] = await json(host, 'link show eth0');
  const shown = async (ip) =>
    (await json(host, 'addr show eth0'))[0].addr_info.find(({ local }) => local === ip);
  const has = async (ip) => (await shown(ip)) !== undefined;
  /** Runs `action` while the client believes in another owner, and waits for it to be told better. */
  const announces = async (what, ip, action) => {
    client.ip(`neigh replace ${ip} lladdr ${NOBODY} dev eth0 nud stale`);
    await action();
    await eventually(t, what, async () => (await json(client, `neigh show ${ip}`))[0].lladdr, mac);
  };
  return { host, client, begin, json, shown, has, announces, node: await begin() };
}

t.test('an address is added, announced, put back and removed', async (t) => {
  const { host, json, shown, has, announces, node } = await site(t);
  for (const [ip, prefixlen] of [
    [V4, 24],
    [V6, 64],
  ]) {
    const run = (operation) => node.ask('address', operation, { ip, arp_count: '2' }, ip);
    t.strictSame(await run('monitor'), NOT_RUNNING);
    await announces(`${ip} is announced`, ip, async () => t.strictSame(await run('start'), RUNNING));
    t.match(await shown(ip), { prefixlen, dynamic: true }, 'the link and the prefix come from the routes');
    t.notOk((await shown(ip)).tentative);
    await announces('and again on request', ip, () => node.ask('announce'));
    host.ip(`addr del ${ip}/${prefixlen} dev eth0`);
    await node.printed(new RegExp(`something deleted ${ip} on eth0; it has been put back`));
    t.strictSame([await has(ip), await run('monitor')], [true, RUNNING]);
  }
  t.match(await host.mustRun(['ip', 'addrlabel']), `prefix ${V6}/128 label 99`);
  t.match(
    await json(host, `route get 2001:db8::2`),
    [{ prefsrc: '2001:db8::1' }],
    'checks do not come from it',
  );
  t.equal(
    (await json(host, '-6 route show 2001:db8::/64'))[0].expires,
    undefined,
    "the link's own route stays for ever",
  );

  await node.ask('block', 4500);
  t.strictSame([await has(V4), await has(V6)], [true, true], 'a busy daemon keeps its addresses');
  t.strictSame(await node.ask('news'), []);
  t.strictSame(await node.ask('address', 'stop', {}, V6), RUNNING, 'a deleted resource needs no parameters');
  t.notMatch(await host.mustRun(['ip', 'addrlabel']), V6);
  await node.ask('close');
  t.strictSame([await has(V4), await has(V6), await has('198.18.0.1')], [false, false, true]);
});

t.test('parameters', async (t) => {
  const { host, shown, has, node } = await site(t);
  const run = (operation, parameters, resource) => node.ask('address', operation, parameters, resource);
  await run('start', {
    ip: '198.19.0.1',
    nic: 'eth0',
    cidr_netmask: '255.255.0.0',
    iflabel: 'web',
    noprefixroute: 'yes',
  });
  t.match(await shown('198.19.0.1'), {
    prefixlen: 16,
    broadcast: '198.19.255.255',
    label: 'eth0:web',
    noprefixroute: true,
  });
  await run('start', { ip: '198.18.0.110', unique_clone_address: 'true' }, 'many:3');
  t.ok(await has('198.18.0.113'));
  t.match(await run('start', { ip: V4, clusterip_hash: 'sourceip' }, 'x'), { code: 6, reason: /CLUSTERIP/ });
  t.match(await run('start', { ip: '192.0.2.1' }, 'x'), { code: 1, reason: /no interface has a route/ });
  t.match(await run('start', { ip: V4, nic: 'eth9' }, 'x'), {
    code: 1,
    reason: /there is no interface eth9/,
  });
  t.match(await run('start', { ip: '198.18.0.2', run_arping: 'true' }, 'x'), {
    code: 1,
    reason: /already answers/,
  });
  t.strictSame(await run('start', { ip: '198.18.0.120', run_arping: 'true' }, 'x'), RUNNING);

  host.ip(`addr add ${V4}/32 dev lo`);
  t.strictSame(
    await run('monitor', { ip: V4 }, 'dr'),
    NOT_RUNNING,
    'a copy on the loopback interface is not ours',
  );
  host.ip(`addr add ${V4}/24 dev eth0`);
  t.strictSame(await run('monitor', { ip: V4 }, 'dr'), RUNNING, 'one that another program added is adopted');
  await run('stop', { ip: V4 }, 'dr');
  t.notOk(await has(V4));
  t.match(host.ip('addr show lo'), V4);
});

t.test('a link that goes down fails its address, until it is back', async (t) => {
  const { host, node } = await site(t);
  const run = (operation) => node.ask('address', operation, { ip: V4 });
  const kinds = async () => (await node.ask('news')).map(({ kind, reason }) => `${kind}: ${reason}`);
  await run('start');
  host.wire.unplug();
  await eventually(t, 'it fails', kinds, ['failed: eth0 is down']);
  t.match(await run('monitor'), { code: 1 });
  t.strictSame(await run('stop'), RUNNING);
  t.match(await run('start'), { code: 1, reason: 'eth0 is down' });
  host.wire.mend();
  await eventually(t, 'it is usable', kinds, ['failed: eth0 is down', 'usable: eth0 is up']);
  t.strictSame(await run('start'), RUNNING);
});

t.test('an address outlives neither a stopped daemon nor a killed one', async (t) => {
  const { host, begin, has, node } = await site(t);
  const gone = () => waitFor('the addresses to expire', async () => !(await has(V4)) && !(await has(V6)));
  await node.ask('address', 'start', { ip: V4 });
  node.signal('SIGSTOP');
  await gone();
  node.signal('SIGCONT');
  await waitFor('the failure', async () => (await node.ask('news')).length > 0);
  t.match(await node.ask('news'), [{ kind: 'failed', reason: /expired while this node stood still/ }]);
  t.notOk(await has(V4), 'it is not put back, as another node may have it');

  for (const ip of [V4, V6]) await node.ask('address', 'start', { ip }, ip);
  await node.stop('SIGKILL');
  await gone();
  t.match(host.ip('route show table all'), /2001:db8::\/64 dev eth0/);

  host.ip(`addr add ${V4}/24 dev eth0 valid_lft 600 preferred_lft 600`);
  t.strictSame(await (await begin()).ask('address', 'monitor', { ip: V4 }), NOT_RUNNING);
  t.notOk(await has(V4), 'what a killed daemon left is cleared');
});
