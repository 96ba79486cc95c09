// The four rules of docs/depooling.md, for any sequence of events, against a model of the kernel.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { addressOf, serverEntry, service, serviceEntry } from '#support/model.js';
import { KernelModel } from './kernel-model.js';
import { READ_BACK_MS, Rig } from './rig.js';

const NAMES = [...'abc'];
const CLIENTS = [0, 1, 2, 3, 4, 5];
const KEEPING_WAYS = ['weight 0 in the list', 'drain', 'weight 0', 'ipvsadm -w 0'];
const WAYS = [...KEEPING_WAYS, 'removed', 'disabled', 'maintenance', 'depool', 'ipvsadm -d'];

const anySettings = fc.record({
  scheduler: fc.constantFrom('wrr', 'lc', 'sh', 'mh', 'dh'),
  fallbackFlag: fc.boolean(),
  protocols: fc.constantFrom(['tcp'], ['udp'], ['tcp', 'udp']),
  mark: fc.boolean(),
  persistent: fc.boolean(),
  quiescent: fc.boolean(),
  depoolThreshold: fc.constantFrom(0, 0, 0.3, 0.5),
  fallback: fc.boolean(),
});
const name = fc.constantFrom(...NAMES);
const anyStep = fc.oneof(
  { weight: 4, arbitrary: fc.record({ name, way: fc.constantFrom(...WAYS) }) },
  { weight: 4, arbitrary: fc.record({ name, state: fc.constantFrom('up', 'fails', 'dead') }) },
  { weight: 2, arbitrary: fc.record({ name, undo: fc.constant(true) }) },
  { weight: 3, arbitrary: fc.record({ event: fc.constantFrom('reload', 'restart', 'sysctl') }) },
);

class Site {
  rig = Object.assign(new Rig(), { kernel: new KernelModel() });
  servers = Object.fromEntries(NAMES.map((each) => [each, { state: 'up', way: undefined }]));
  connections = [];

  constructor(settings) {
    const { scheduler, protocols, persistent, quiescent, depoolThreshold } = settings;
    const id = settings.mark || protocols.length > 1 ? { mark: 7 } : { protocol: protocols[0] };
    const schedulerFlags = Number(settings.fallbackFlag && ['sh', 'mh'].includes(scheduler));
    this.settings = settings;
    this.entry = serviceEntry(id, { scheduler, schedulerFlags, persistentSeconds: persistent ? 300 : 0 });
    this.service = service(
      {},
      {
        entry: this.entry,
        pool: { source: { url: 'file:///pool', family: 4 }, method: 'masq' },
        fallback: settings.fallback ? serverEntry(addressOf('z')) : undefined,
        quiescent,
        depoolThreshold,
      },
    );
  }

  async start() {
    await this.rig.start(this.service);
    this.setMaintenance();
    await this.deliverPool();
    await this.settle();
  }

  settle = () => this.rig.pass(3 * READ_BACK_MS);

  setMaintenance() {
    this.rig.director.setMaintenance(({ host }) =>
      this.servers[host].way === 'maintenance' ? host : undefined,
    );
  }

  async deliverPool() {
    const listed = NAMES.filter((host) => this.servers[host].way !== 'removed');
    this.rig.deliverPool(
      listed.map((host) => {
        const { way } = this.servers[host];
        const weight = way === 'weight 0 in the list' ? 0 : 1;
        return { host, address: addressOf(host), port: 80, weight, enabled: way !== 'disabled' };
      }),
    );
    await this.rig.pass(1);
  }

  async takeOut(host, way) {
    const { rig, entry } = this;
    const weights = await rig.weights(entry);
    // ipvsadm can only take out what is in, and an emptied service is repaired.
    if (way.startsWith('ipvsadm') && !(weights[host] > 0 && Object.keys(weights).length > 1)) return;
    this.servers[host].way = way;
    if (way === 'ipvsadm -d') await rig.byHand('delete-server', host, 1, entry);
    else if (way === 'ipvsadm -w 0') await rig.byHand('edit-server', host, 0, entry);
    else if (way === 'weight 0') await rig.command('weight', host, { weight: 0, force: true });
    else if (way === 'maintenance') this.setMaintenance();
    else if (way === 'drain' || way === 'depool')
      await rig.command(way, host, { force: true, drainTimeoutMs: 1e7 });
    else await this.deliverPool();
  }

  async undo(host) {
    this.servers[host].way = undefined;
    this.setMaintenance();
    await this.deliverPool();
    await this.rig.command('pool', host);
  }

  setState(host, state) {
    const server = this.servers[host];
    if (server.way?.startsWith('ipvsadm') && (state === 'up') !== (server.state === 'up'))
      server.way = undefined;
    server.state = state;
    this.rig.outcomes[host] = state === 'up' ? 'pass' : 'fail';
  }

  /** Nothing may be written, unless a reload has ended an edit made with ipvsadm. */
  async restartOrReload(event) {
    const edited = Object.values(this.servers).filter(({ way }) => way?.startsWith('ipvsadm'));
    this.rig.takeWrites();
    if (event === 'restart') await this.rig.stopForRestart().then(() => this.start());
    else await this.rig.reload(this.service).then(this.settle);
    if (event === 'reload' && edited.length > 0) for (const server of edited) server.way = undefined;
    else assert.deepEqual(this.rig.takeWrites(), [], `a ${event} changes nothing by itself`);
  }

  async take({ name: host, way, state, undo, event }) {
    if (way && !this.servers[host].way) await this.takeOut(host, way);
    else if (state) this.setState(host, state);
    else if (undo) await this.undo(host);
    else if (event === 'sysctl') this.rig.kernel.resetSysctls();
    else if (event) await this.restartOrReload(event);
    await this.settle();
  }

  connect() {
    const { kernel } = this.rig;
    for (const protocol of this.settings.protocols) {
      for (const connection of CLIENTS.flatMap((client) => kernel.open(client, protocol) ?? []))
        this.connections.push({ connection, host: kernel.send(connection) });
    }
  }

  assertRules() {
    const { rig, servers, settings } = this;
    const held = rig.director.status()[0].servers.filter(({ reason }) => reason.code === 'held-by-threshold');
    const usable = NAMES.filter((host) => servers[host].state === 'up' && !servers[host].way);
    const serving =
      usable.length === 0 && settings.fallback ? ['z'] : [...usable, ...held.map(({ host }) => host)];
    const enabled = NAMES.filter((host) => !servers[host].way);
    if (settings.depoolThreshold > 0 && enabled.length > 0)
      assert.ok(serving.length > 0, 'the floor is refilled');
    assert.ok(
      held.length === 0 || usable.length < NAMES.length * settings.depoolThreshold,
      'held only below the floor',
    );
    for (const client of serving.length > 0 ? CLIENTS : []) {
      const reached = rig.kernel.wouldReach(client);
      assert.ok(serving.includes(reached), `client ${client} met ${reached}, not one of ${serving}`);
    }

    this.connections = this.connections.filter((record) => {
      const { connection, host } = record;
      const met = (record.host = rig.kernel.send(connection));
      assert.notEqual(met, 'dropped', 'no connection to a deleted server hangs');
      if (connection.protocol === 'udp' && !serving.includes(met))
        assert.notEqual(servers[met]?.state, 'dead', 'no flow stays on a dead server');
      const { state, way } = servers[host] ?? {};
      // `check` names these two limits of the kernel.
      const mayCut = settings.scheduler === 'dh' || (settings.protocols.length > 1 && state !== 'up');
      if (connection.protocol === 'tcp' && KEEPING_WAYS.includes(way) && state !== 'dead' && !mayCut)
        assert.equal(met, host, 'a living server at weight 0 keeps its connections');
      const ended =
        met === 'reset' || met === 'refused' || (connection.protocol === 'tcp' && state === 'dead');
      if (ended) rig.kernel.close(connection);
      return !ended;
    });
  }
}

t.test('however servers leave, fail and return, no client is refused or stranded', async (t) => {
  const property = fc.asyncProperty(
    anySettings,
    fc.array(anyStep, { maxLength: 10, size: 'max' }),
    async (settings, steps) => {
      const site = new Site(settings);
      await site.start();
      for (const step of steps) {
        site.connect();
        await site.take(step);
        site.assertRules();
      }
      for (const host of NAMES) {
        site.setState(host, 'up');
        await site.undo(host);
      }
      await site.settle();
      const [{ schedulerFlags }] = await site.rig.kernel.readServices();
      assert.deepEqual(
        [await site.rig.weights(site.entry), schedulerFlags],
        [{ a: 1, b: 1, c: 1 }, site.entry.schedulerFlags],
        'undoing every edit undoes its effect',
      );
    },
  );
  await t.resolves(fc.assert(property, { seed: 1, numRuns: Number(process.env.BALLAST_TEST_RUNS ?? 200) }));
});
