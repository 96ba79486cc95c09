import t from 'tap';
import { IpvsDataplane } from '#src/dataplane/ipvs.js';
import { formatChange } from '#src/model/ipvsadm.js';
import { buildLab, CLIENT_ADDRESSES, VIP } from '#support/lab.js';
import { serverEntry, serviceEntry } from '#support/model.js';
import { BALLAST, PROJECT, run, temporaryFolder } from '#support/process.js';
import { within } from '#support/traffic.js';
import { dataplaneContract } from '../../dataplane/contract.js';

const { client, director, servers, ipvsadm, table } = await buildLab(t);
const dataplane = within(director, () => new IpvsDataplane());
dataplane.enable = (setting) =>
  within(director, () => IpvsDataplane.prototype.enable.call(dataplane, setting));
t.teardown(() => dataplane.close());

t.test('the contract', (t) => {
  let port = 1000;
  const newTarget = (family) => ({ address: family === 6 ? VIP.nat6 : VIP.nat, port: port++ });
  return dataplaneContract(t, { dataplane, client, servers, newTarget, sources: CLIENT_ADDRESSES });
});

t.test('ipvsadm sees every setting as we print it', async (t) => {
  const sticky = { persistentSeconds: 30, onePacket: true };
  const changes = [
    serviceEntry({ protocol: 'udp' }, { scheduler: 'sh', schedulerFlags: 3, prefixLength: 16, ...sticky }),
    serviceEntry({ address: '2001:db8::7' }, { scheduler: 'mh', schedulerFlags: 1 }),
    serviceEntry({ mark: 2_000_000_000 }, { scheduler: 'lc', schedulerFlags: 2 }),
    serviceEntry({ mark: 7, family: 6 }, { prefixLength: 64, ...sticky }),
  ].flatMap((service) => [
    { kind: 'add-service', service },
    ...['gate', 'masq', 'ipip'].map((method, weight) => {
      const address = `${service.id.family === 6 ? '2001:db8::' : '198.51.100.'}${weight + 1}`;
      return { kind: 'add-server', service, server: serverEntry(address, { method, weight }) };
    }),
  ]);
  for (const change of changes) await dataplane.apply(change);
  t.strictSame(await table(), changes.map(formatChange).sort());

  const sctp = '-A --sctp-service 192.0.2.9:80 -s rr';
  await ipvsadm(sctp);
  const read = [];
  for (const service of await dataplane.readServices()) {
    read.push({ kind: 'add-service', service });
    for (const server of await dataplane.readServers(service.id))
      read.push({ kind: 'add-server', service, server });
  }
  t.strictSame(read.map(formatChange).sort(), [sctp, ...changes.map(formatChange)].sort());
  await ipvsadm('-C');
});

t.test('lists a service that takes many messages, and writes meanwhile', async (t) => {
  const [large, small] = [serviceEntry({ port: 1 }), serviceEntry({ port: 2 })];
  await dataplane.apply({ kind: 'add-service', service: large });
  for (let index = 0; index < 1000; index++) {
    await dataplane.apply({
      kind: 'add-server',
      service: large,
      server: serverEntry('198.51.100.1', { port: index + 1 }),
    });
  }
  const listings = [dataplane.readServers(large.id), dataplane.readServers(large.id)];
  await dataplane.apply({ kind: 'add-service', service: small });
  for (const listed of await Promise.all(listings))
    t.equal(new Set(listed.map(({ port }) => port)).size, 1000);
});

t.test('without the right to use IPVS, says what to do', async (t) => {
  const command = [...BALLAST, 'run', `${PROJECT}conf/ldirectord.cf`, '--state-dir', temporaryFolder(t)];
  const { status, stderr } = await run(['setpriv', '--bounding-set=-net_admin', ...command]);
  t.equal(status, 1);
  t.match(stderr, /CAP_NET_ADMIN.*--dataplane proxy/);
});
