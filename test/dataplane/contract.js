// What every data plane must do. The proxy runs it on loopback, and IPVS in the lab guest.
import { formatEndpoint } from '#src/model/address.js';
import { serverEntry, serviceEntry } from '#support/model.js';
import { ask, openClient, tally } from '#support/traffic.js';
import { eventually, waitFor } from '#support/wait.js';

/**
 * `site` has the `dataplane`, the `client` host with two source addresses `sources`, `servers` a, b and c, and
 * `newTarget(family)`, which gives an unused service address and port.
 */
export async function dataplaneContract(t, site) {
  const { dataplane, client, servers, sources } = site;

  /** A service with servers a, b, ... at these weights. */
  async function balance(t, weights, { protocol = 'tcp', family = 4, ...settings } = {}) {
    const target = { protocol, ...(await site.newTarget(family)) };
    const service = serviceEntry(target, settings);
    const entry = (index, more) => {
      const { address, address6, port } = servers[index];
      return serverEntry(family === 6 ? address6 : address, { port, weight: weights[index], ...more });
    };
    const change = (kind, index, more) => dataplane.apply({ kind, service, server: entry(index, more) });
    await dataplane.apply({ kind: 'add-service', service });
    t.teardown(() => dataplane.apply({ kind: 'delete-service', service }).catch(() => {}));
    for (const index of weights.keys()) await change('add-server', index);
    const live = async (index) =>
      (await dataplane.readServers(service.id)).find(
        (each) => formatEndpoint(each) === formatEndpoint(entry(index)),
      );
    const hold = (more) => {
      const connection = openClient(client, { ...target, ...more });
      t.teardown(connection.close);
      return connection;
    };
    return { target, service, entry, change, live, hold };
  }
  const indexOf = (name) => servers.findIndex((server) => server.name === name);

  for (const family of [4, 6]) {
    await t.test(`IPv${family}: reads back what was written`, async (t) => {
      const { service, entry, change, live } = await balance(t, [3, 0], { family });
      const listed = async () =>
        (await dataplane.readServices()).find(({ id }) => id.port === service.id.port);
      t.hasStrict(await listed(), service);
      const edited = {
        ...service,
        scheduler: 'sh',
        schedulerFlags: 3,
        persistentSeconds: 40,
        prefixLength: 21,
      };
      await dataplane.apply({ kind: 'edit-service', service: edited });
      t.hasStrict(await listed(), edited);
      const limits = { weight: 2 ** 31 - 1, upperThreshold: 9, lowerThreshold: 4 };
      await change('edit-server', 1, limits);
      t.hasStrict([await live(0), await live(1)], [entry(0), entry(1, limits)]);
      await change('delete-server', 0);
      await change('delete-server', 1);
      t.strictSame(await dataplane.readServers(service.id), []);
      await dataplane.apply({ kind: 'delete-service', service });
      t.strictSame([await listed(), await dataplane.readServers(service.id)], [undefined, undefined]);
    });

    for (const protocol of ['tcp', 'udp']) {
      await t.test(`IPv${family} ${protocol}: wrr follows the weights`, async (t) => {
        const { target, hold } = await balance(t, [3, 1, 0], { family, protocol });
        // Sockets stay open, so that no source port comes twice and finds its old flow.
        const names = [];
        for (let made = 0; made < 8; made++) names.push(await hold(target).ask());
        t.equal(names.sort().join(''), 'aaaaaabb');
      });
    }
  }

  await t.test('says when the table is not as expected', async (t) => {
    const { service, entry, change } = await balance(t, [1]);
    await t.rejects(dataplane.apply({ kind: 'add-service', service }), { code: 'EEXIST' });
    await t.rejects(change('add-server', 0), { code: 'EEXIST' });
    for (const kind of ['edit-server', 'delete-server']) {
      await t.rejects(change(kind, 1, { weight: 1 }), { code: 'ENOENT' }, kind);
    }
    await dataplane.apply({ kind: 'delete-service', service });
    for (const kind of ['edit-service', 'delete-service']) {
      await t.rejects(dataplane.apply({ kind, service }), { code: 'ESRCH' }, kind);
    }
    await t.rejects(dataplane.apply({ kind: 'add-server', service, server: entry(0) }), { code: 'ESRCH' });
    const unknown = { ...service, scheduler: 'nosuch' };
    await t.rejects(dataplane.apply({ kind: 'add-service', service: unknown }), /no scheduler "nosuch"/);
  });

  await t.test('rr takes turns, whatever the weights', async (t) => {
    const { target } = await balance(t, [5, 1, 0], { scheduler: 'rr' });
    t.strictSame(await tally(client, target, 6), { a: 3, b: 3 });
  });

  for (const [scheduler, expected] of [
    ['lc', [4, 4]],
    ['wlc', [6, 2]],
  ]) {
    await t.test(`${scheduler} evens out the open connections`, async (t) => {
      const { change, live, hold } = await balance(t, [0, 1], { scheduler });
      for (let made = 0; made < 8; made++) {
        if (made === 2) await change('edit-server', 0, { weight: 3 });
        await hold().ask();
      }
      t.strictSame([(await live(0)).activeConnections, (await live(1)).activeConnections], expected);
    });
  }

  await t.test('sh keeps a client on one server, and spreads its ports if told to', async (t) => {
    const { target, service } = await balance(t, [1, 1], { scheduler: 'sh' });
    t.strictSame(Object.values(await tally(client, target, 8)), [8]);
    await dataplane.apply({ kind: 'edit-service', service: { ...service, schedulerFlags: 2 } });
    t.strictSame(Object.keys(await tally(client, target, 40)).sort(), ['a', 'b']);
  });

  await t.test('persistence ties a client, or its network, to a server', async (t) => {
    const each = await balance(t, [1, 1], { scheduler: 'rr', persistentSeconds: 300 });
    const network = await balance(t, [1, 1], { scheduler: 'rr', persistentSeconds: 300, prefixLength: 24 });
    const namesFor = async ({ target }) => {
      const names = [];
      for (const from of sources) names.push(...Object.keys(await tally(client, { ...target, from }, 3)));
      return names;
    };
    t.strictSame((await namesFor(each)).sort(), ['a', 'b']);
    t.equal((await each.live(0)).persistentClients, 1);
    const [first, ...others] = await namesFor(network);
    t.strictSame(others, [first]);

    await network.change('edit-server', indexOf(first), { weight: 0 });
    t.equal(await ask(client, network.target), first, 'weight 0 alone does not move the client');
    await dataplane.enable('expire_quiescent_template');
    t.not(await ask(client, network.target), first);
    t.equal(await dataplane.enable('expire_quiescent_template'), false);
  });

  await t.test('weight 0 stops new connections and keeps open ones', async (t) => {
    const { target, change, live, hold } = await balance(t, [1, 0]);
    const open = hold();
    t.equal(await open.ask(), 'a');
    await change('edit-server', 1, { weight: 1 });
    await change('edit-server', 0, { weight: 0 });
    t.strictSame(await tally(client, target, 3), { b: 3 });
    t.equal(await open.ask(), 'a');
    // The kernel adds up its counters only every two seconds.
    await waitFor('the counters', async () => (await live(0)).traffic.bytesOut > 0);
    const { activeConnections, traffic } = await live(0);
    t.strictSame([activeConnections, traffic.connections], [1, 1]);
    t.ok(traffic.bytesIn > 0 && traffic.bytesOut > 0 && traffic.packetsIn > 0 && traffic.packetsOut > 0);
    open.close();
    await eventually(t, 'the count falls', async () => (await live(0)).activeConnections, 0);
    await change('edit-server', 1, { weight: 0 });
    await t.rejects(
      ask(client, target),
      /refused|reset|closed|EPIPE/i,
      'with no server, a client hears at once',
    );
  });

  await t.test('a server at its upper threshold gets no more', async (t) => {
    const { change, hold } = await balance(t, [1, 1], { scheduler: 'rr' });
    await change('edit-server', 0, { upperThreshold: 2 });
    const names = [];
    for (let made = 0; made < 8; made++) names.push(await hold().ask());
    t.equal(names.sort().join(''), 'aabbbbbb');
  });

  await t.test('a UDP flow stays with its server until that is deleted', async (t) => {
    await dataplane.enable('expire_nodest_conn');
    const { change, live, hold } = await balance(t, [1, 1], { protocol: 'udp', scheduler: 'rr' });
    const flow = hold({ timeoutMs: 3000 });
    const first = await flow.ask();
    t.strictSame([await flow.ask(), await flow.ask()], [first, first]);
    t.hasStrict(await live(indexOf(first)), { activeConnections: 0, inactiveConnections: 1 });
    await change('delete-server', indexOf(first));
    await eventually(t, 'the flow moves', flow.ask, first === 'a' ? 'b' : 'a');
  });

  await t.test('one-packet scheduling spreads a single UDP flow', async (t) => {
    const { hold, live } = await balance(t, [1, 1], { protocol: 'udp', scheduler: 'rr', onePacket: true });
    const flow = hold({ timeoutMs: 1 });
    // IPVS keeps no entry by which a reply could be translated, so only the way in is compared.
    for (let sent = 0; sent < 4; sent++) await flow.ask().catch(() => {});
    const packets = async () => [(await live(0)).traffic.packetsIn, (await live(1)).traffic.packetsIn];
    await eventually(t, 'two each', packets, [2, 2]);
  });
}
