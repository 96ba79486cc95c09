// Ballast on a and Debian's keepalived on b share a virtual router in each version and mode, in both roles.
import { rmSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { ask, serveName } from '#support/traffic.js';
import { block, instance, password } from '#support/vrrp/conf.js';
import { buildSite, GLOBALS } from '#support/vrrp/site.js';
import { eventually, waitFor } from '#support/wait.js';

const { machines, client, holders } = buildSite(t);
const [a, b] = machines;
const unicast = (self, peer) => [`unicast_src_ip ${self}`, block('unicast_peer', peer)];
const V3 = ['version 3', 'advert_int 0.7'];
const MODES = [
  { family: 4, lines: () => [password('abcdefghijk')] },
  { family: 4, lines: (self, peer) => unicast(self.address, peer.address) },
  { family: 4, lines: () => V3 },
  { family: 4, lines: (self, peer) => [V3, unicast(self.address, peer.address)] },
  { family: 6, lines: () => V3 },
  { family: 6, lines: (self, peer) => [V3, unicast(self.address6, peer.address6)] },
  { family: 4, lines: () => ['use_vmac'] },
  { family: 6, lines: () => [V3, 'use_vmac'] },
];
const ROUTERS = MODES.flatMap((mode) => machines.map((preferred) => ({ ...mode, preferred }))).map(
  (router, index) => ({
    ...router,
    id: index + 1,
    address: router.family === 4 ? `198.18.0.${101 + index}` : `2001:db8::${101 + index}`,
  }),
);
const ADDRESSES = ROUTERS.map(({ address }) => address);
const PREFERRED = ROUTERS.map(({ preferred }) => preferred.name);

function fileOf(self, { higher = 150, lower = 100 } = {}) {
  const peer = self === a ? b : a;
  const script = block('vrrp_script web', `script "/usr/bin/test ! -e ${self.path('down')}"`, 'timeout 30');
  const instances = ROUTERS.map(({ id, address, preferred, lines }) =>
    instance(
      `r${id}`,
      id,
      address,
      `priority ${preferred === self ? higher : lower}`,
      lines(self, peer),
      block('track_script', 'web'),
    ),
  );
  return [GLOBALS, script, ...instances].join('');
}

const settles = (t, what, expected) =>
  eventually(
    t,
    what,
    () => holders(...ADDRESSES),
    Array.isArray(expected) ? expected : PREFERRED.map(() => expected),
    { everyMs: 200 },
  );

/** What a client that is on the link gets from each address. */
async function answers(t, what, expected) {
  const askAll = () =>
    Promise.all(
      ADDRESSES.map((address) => ask(client, { address, port: 80, timeoutMs: 2000 }).catch(() => 'none')),
    );
  await eventually(t, what, askAll, expected);
}

for (const machine of machines) {
  machine.write(fileOf(machine));
  await serveName(t, machine.host, machine.name);
}
await Promise.all([a.start('ballast'), b.start('keepalived')]);

await t.test('each follows the other', async (t) => {
  await settles(t, 'the higher priority is master', PREFERRED);
  await answers(t, 'clients reach it', PREFERRED);
  const { instances } = JSON.parse(await a.ballast('vrrp', 'status', '--json'));
  t.strictSame(
    instances.flatMap(({ drops, warnings }) => [...drops, ...warnings]),
    [],
  );
  t.notMatch(b.daemon.output, /invalid|mismatch|wrong|ignoring/i);
});

await t.test('a failing script', async (t) => {
  for (const [failing, other] of [machines, machines.toReversed()]) {
    writeFileSync(failing.path('down'), '');
    await settles(t, `on ${failing.name} moves all to ${other.name}`, other.name);
    await answers(
      t,
      'and the clients follow',
      PREFERRED.map(() => other.name),
    );
    rmSync(failing.path('down'));
  }
  await settles(t, 'and all return', PREFERRED);
});

await t.test('a cut', async (t) => {
  a.link.cut();
  await settles(t, 'makes both master', 'ab');
  a.link.mend();
  await settles(t, 'and once it heals there is one', PREFERRED);
  await answers(t, 'which the clients reach', PREFERRED);
});

await t.test('a lost carrier', async (t) => {
  a.link.unplug();
  await settles(t, 'is a fault', 'b');
  t.match(a.daemon.output, '(r1) Reason: interface eth0: down');
  a.link.mend();
  await settles(t, 'until it is back', PREFERRED);
});

await t.test('a reload', async (t) => {
  await a.reload(fileOf(a, { higher: 200, lower: 190 }));
  await settles(t, 'of Ballast with higher priorities', 'a');
  b.write(fileOf(b, { higher: 220, lower: 210 }));
  b.daemon.signal('SIGHUP');
  await settles(t, 'of keepalived with higher ones still', 'b');
  await a.reload(fileOf(a, { higher: 250, lower: 10 }));
  await settles(t, 'and of Ballast again', PREFERRED);
});

await t.test('a stop', async (t) => {
  t.equal(await a.daemon.stop(), 0);
  await settles(t, 'of Ballast', 'b');
  t.notMatch(a.host.ip('link show'), 'vrrp.', 'takes its virtual MACs away');
  await a.start('ballast');
  await settles(t, 'and its start', PREFERRED);
  await b.daemon.stop();
  await settles(t, 'of keepalived', 'a');
  await waitFor('the reason', () =>
    a.daemon.output.includes('(r2) Reason: 198.18.0.2 has given up being master'),
  );
  await answers(
    t,
    'and the clients follow',
    PREFERRED.map(() => 'a'),
  );
});
