import t from 'tap';
import { decodeProxyState, encodeProxyState } from '#src/dataplane/proxy/restart-state.js';

const entry = {
  id: { protocol: 'udp', family: 6, address: '::1', port: 53 },
  scheduler: 'wrr',
  schedulerFlags: 0,
  persistentSeconds: 300,
  prefixLength: 128,
  onePacket: false,
};
const server = {
  address: '::1',
  port: 5353,
  method: 'masq',
  weight: 0,
  upperThreshold: 0,
  lowerThreshold: 0,
};

t.test("the proxy's table passes whole to the next daemon", async (t) => {
  const state = [{ entry, servers: [server], sticky: [] }];
  t.strictSame(decodeProxyState(encodeProxyState(state)), state);
});

t.test('a service or server of another shape is refused, with the name of the field', async (t) => {
  const decode = (service) => () => decodeProxyState(JSON.stringify([{ sticky: [], ...service }]));
  t.throws(decode({ entry: { ...entry, scheduler: 1 }, servers: [] }), /scheduler/);
  t.throws(decode({ entry, servers: [{ ...server, weight: '1' }] }), /weight/);
});
