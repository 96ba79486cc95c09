import t from 'tap';
import { managerOn } from '#src/cli/ha/connect-manager.js';
import { EMPTY_CLUSTER } from '#src/cluster/public/resources.js';
import { CONTROL } from '#src/control/contract.js';
import { RESOURCE_MANAGER } from '#src/control/manager/contract.js';
import { replyCodec } from '#src/control/rpc/reply-codec.js';

t.test('a reply is held to the types of the .proto file', async (t) => {
  const status = replyCodec(CONTROL, 'GetStatus');
  t.throws(() => status.decode({ services: [{ servers: [{ port: '80' }] }] }), {
    message: 'services.0.servers.0.port is not a number',
  });
  t.throws(() => status.decode({ services: {} }), { message: 'services is not a list' });
  t.throws(() => replyCodec(RESOURCE_MANAGER, 'GetAttributes').decode({ values: { pingd: 1 } }), {
    message: 'values.pingd is not a string',
  });
});

t.test('what an older daemon leaves out has its default, and what a newer one adds is kept', async (t) => {
  const reply = replyCodec(CONTROL, 'GetStatus').decode({ services: [{ name: 'web' }], later: 1 });
  t.hasStrict(reply, {
    daemon: null,
    later: 1,
    services: [{ name: 'web', key: '', ready: false, servers: [] }],
  });
});

t.test('a snapshot of another shape is refused', async (t) => {
  const snapshot = { node: 'a', now: 0, source: 'commands', version: 1, config: EMPTY_CLUSTER, notices: [] };
  const answering = (state) =>
    managerOn({ call: async () => ({ json: JSON.stringify({ ...snapshot, state }) }) });
  t.match(await answering({ quorate: true, nodes: [] }).snapshot(), { version: 1 });
  await t.rejects(answering({ quorate: true }).snapshot(), {
    message: "the daemon's reply cannot be read: state.nodes is not a list",
  });
});
