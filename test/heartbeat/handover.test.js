// The turns that the tests beside a real Heartbeat reach only by chance.
import t from 'tap';
import { Handover } from '#src/heartbeat/handover.js';
import { Network } from './network.js';

function besideHeartbeat(running, peerHolds) {
  const said = [];
  const host = {
    announce: (type, { rsc_hold: groups, info }) => {
      if (type === 'ask_resources' || type === 'hb_takeover') said.push(`${info ?? 'give me'} ${groups}`);
    },
    hold: (groups) => (rig.held = groups),
    log() {},
  };
  const handover = new Handover({ autoFailback: 'on', configured: 'all' }, host);
  const rig = {
    handover,
    said,
    holds: (groups, isstable = '1') =>
      handover.receive('resource', { rsc_hold: groups, rtype: 'full', isstable }, 0),
    standby: (info, groups) => handover.receive('ask_resources', { rsc_hold: groups, info }, 0),
  };
  handover.report(running, true, 0);
  handover.peerUp(0);
  rig.holds(peerHolds);
  return rig;
}

t.test('a standby is seen through, even if the two lose each other in the middle', async (t) => {
  const rig = besideHeartbeat('none', 'all');
  rig.standby('me', 'foreign');
  rig.handover.peerDown(true, 0);
  rig.standby('done', 'foreign');
  rig.handover.peerUp(0);
  rig.holds('local');
  rig.handover.report(rig.held, true, 0);
  t.strictSame([rig.held, rig.said], ['local', ['other foreign', 'done foreign']]);
});

t.test('nothing starts while Heartbeat is still stopping it, however long that takes', async (t) => {
  const rig = besideHeartbeat('none', 'all');
  rig.standby('me', 'all');
  rig.holds('none', '0');
  for (let round = 0; round < 100; round++) rig.handover.tick(rig.handover.deadline);
  t.equal(rig.held, 'none');
  rig.standby('done', 'all');
  t.equal(rig.held, 'all');
});

t.test(
  'what both hold is taken from Heartbeat before it fails back, so that it is announced there',
  async (t) => {
    const rig = besideHeartbeat('all', 'all');
    rig.handover.tick(rig.handover.deadline);
    rig.standby('me', 'all');
    rig.standby('done', 'all');
    t.strictSame(rig.said, ['give me all', 'other all', 'done all', 'me foreign']);
  },
);

t.test('what Heartbeat said during a cut is not asked for', async (t) => {
  const network = new Network('ab');
  const { machine } = network.start('a');
  for (const sequence of [1, 30]) {
    machine.receive(
      { kind: 'status', from: 'b', generation: 7, sequence, status: 'active' },
      'eth0',
      network.now,
    );
    network.run(500);
  }
  t.notOk(network.sent.some(({ kind }) => kind === 'resend'));
});
