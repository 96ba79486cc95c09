import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { DirectorDrain } from '#src/bgp/drain.js';
import { findPeer } from '#src/bgp/find-peer.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { temporaryFolder } from '#support/process.js';

const ORDER = { by: 'root', reason: 'new kernel' };

function drainRig(t) {
  const [clock, log, folder] = [new FakeClock(), recordingLog(), temporaryFolder(t)];
  const open = () => DirectorDrain.open(folder, clock, log, () => {});
  return { clock, log, open, path: join(folder, 'bgp-drain.json') };
}

t.test('a drain withdraws after its wait, through restarts, until it is resumed', async (t) => {
  const { clock, open, path } = drainRig(t);
  const since = clock.wallTime();
  await (await open()).drain(ORDER);
  t.strictSame(JSON.parse(readFileSync(path)), {
    version: 1,
    data: { ...ORDER, since, withdrawAt: since + 10_000 },
  });
  await clock.advance(4000);
  const drain = await open();
  await clock.advance(5999);
  t.equal(drain.status.state, 'draining');
  await clock.advance(1);
  t.equal(drain.status.state, 'drained');
  clock.wallOffset = 0;
  t.equal((await open()).status.state, 'drained', 'also after the clock was set back');
  await drain.resume('root');
  t.strictSame([drain.status, (await open()).status], [undefined, undefined]);
});

t.test('a second drain can shorten the wait, and brings nothing back', async (t) => {
  const drain = await drainRig(t).open();
  const states = [];
  for (const waitMs of [5000, 60_000, 0, 60_000]) {
    await drain.drain({ ...ORDER, waitMs });
    states.push(`${drain.status.state} ${drain.status.withdrawAt - drain.status.since}`);
  }
  t.strictSame(states, ['draining 5000', 'draining 5000', 'drained 0', 'drained 0']);
});

t.test('a bad order changes nothing, and a damaged file is named', async (t) => {
  const { open, path, log } = drainRig(t);
  writeFileSync(path, '{"version":1,"data":{"by":7}}');
  const drain = await open();
  t.match(log.lines[0], /^error: cannot read .*bgp-drain\.json/);
  for (const wrong of [
    { waitMs: -1 },
    { waitMs: NaN },
    { waitMs: 3_600_001 },
    { reason: 'x'.repeat(1001) },
  ]) {
    await t.rejects(drain.drain({ ...ORDER, ...wrong }), { kind: 'invalid' });
  }
  t.equal(drain.status, undefined);
});

t.test('a peer is found by its name, address or interface', async (t) => {
  const peers = [
    { name: 'edge', address: '2001:db8::1' },
    { name: 'a', address: 'fe80::1%eth0', link: 'eth0' },
    { name: 'b', address: 'fe80::1%eth1', link: 'eth1' },
  ];
  const found = ['edge', '2001:DB8:0::1', 'eth0', 'fe80::1%eth1'].map((text) => findPeer(text, peers).name);
  t.strictSame(found, ['edge', 'edge', 'a', 'b']);
  t.equal(findPeer('', [peers[0]]).name, 'edge');
  t.throws(() => findPeer('', peers), /name one of these peers: edge, a, b/);
  t.throws(() => findPeer('fe80::1', peers), /name one of these peers: a, b/);
  t.throws(() => findPeer('core', peers), /there is no peer "core"/);
});
