// A real director between a table in memory and checks whose results the test decides.
import { MemoryDataplane } from '#src/dataplane/memory.js';
import { Director } from '#src/director/director.js';
import { EventBus } from '#src/model/events.js';
import { formatChange } from '#src/model/ipvsadm.js';
import { FakeClock } from '#support/clock.js';
import { addressOf, nameOf, serverEntry, service, serviceEntry } from '#support/model.js';

export const READ_BACK_MS = 2000;

/** A service as a pybal.conf makes it: its servers come from a pool, and a failed one is deleted. */
export function poolService(settings = {}) {
  const pool = { source: { url: 'file:///pool', family: 4 }, method: 'masq' };
  return service({}, { pool, quiescent: false, readdQuiescent: false, depoolThreshold: 0.5, ...settings });
}

export class Rig {
  clock = new FakeClock();
  events = new EventBus();
  kernel = new MemoryDataplane();
  /** What each server's checks give: `pass` unless set. `hang` gives no result. */
  outcomes = {};
  watches = new Set();
  writes = [];
  notices = [];
  sysctls = [];
  saved = [];
  savedServices = {};
  /** May throw, to make a write of the director fail. */
  beforeWrite = () => {};
  maySetSysctls = true;
  deliverPool;

  constructor() {
    this.events.on(['notice'], ({ level, message }) => this.notices.push(`${level}: ${message}`));
  }

  async start(...services) {
    const { clock, events, kernel } = this;
    const dataplane = Object.assign(Object.create(kernel), {
      apply: async (change) => {
        this.beforeWrite(change);
        await kernel.apply(change);
        this.writes.push(formatChange(change));
      },
      findUdpFlows: () => kernel.findUdpFlows(),
      enable: async (setting) => (await kernel.enable(setting), this.sysctls.push(setting) > 0),
    });
    const pools = {
      watch: (_, onPool) => ((this.deliverPool = onPool), { stop() {}, health: () => ({}), setOutage() {} }),
    };
    this.director = new Director({
      ...{
        clock,
        events,
        dataplane,
        pools,
        saved: this.savedServices,
        maySetSysctls: () => this.maySetSysctls,
      },
      checks: { schedule: (check, onResult) => this.#schedule(check, onResult) },
      overrides: { saved: this.saved, save: async (overrides) => void (this.saved = overrides) },
    });
    await this.director.start(services);
    await this.pass(1);
    return this;
  }

  /** Stops as for a restart, and keeps what the daemon would have saved. */
  async stopForRestart() {
    await this.director.stop(true);
    this.savedServices = JSON.parse(JSON.stringify(this.director.saved()));
  }

  async startPool(weights, settings) {
    await this.start(poolService(settings));
    await this.editPool(weights);
    return this;
  }

  /** Delivers a pool of `{ name: weight }`. A negative weight stands for a disabled server. */
  async editPool(weights) {
    const member = ([host, weight]) => ({
      host,
      address: addressOf(host),
      weight: Math.abs(weight),
      enabled: weight >= 0,
    });
    this.deliverPool(Object.entries(weights).map(member));
    await this.pass(1);
  }

  #schedule(check, onResult) {
    const run = () => {
      timer = this.clock.after(check.spec.intervalMs, run);
      const outcome = this.outcomes[nameOf(check.address)] ?? 'pass';
      if (outcome !== 'hang') onResult({ outcome, reason: `it would ${outcome}`, durationMs: 1 });
    };
    let timer = this.clock.after(0, run);
    const watch = { stop: () => (timer.cancel(), this.watches.delete(watch)) };
    this.watches.add(watch);
    return watch;
  }

  /** Lets time pass, and the director finish what that caused. */
  async pass(ms) {
    await this.clock.advance(ms);
    for (let turn = 0; turn < 3; turn++) await this.clock.advance(0);
  }

  /** Sets what checks give, and waits for one round of them. */
  async check(outcomes = {}) {
    Object.assign(this.outcomes, outcomes);
    await this.pass(1000);
  }

  async reload(...services) {
    await this.director.reload(services);
    await this.pass(1);
  }

  command(action, host, more = {}) {
    return this.director.override({
      action,
      selector: { host },
      reason: '',
      by: 'test',
      force: false,
      ...more,
    });
  }

  /** An edit by somebody else. */
  byHand(kind, name, weight = 1, service = serviceEntry()) {
    return this.kernel.apply({
      kind,
      service,
      ...(name && { server: serverEntry(addressOf(name), { weight }) }),
    });
  }

  /** The table's weights by server name, or undefined without the service. */
  async weights(entry = serviceEntry()) {
    const servers = await this.kernel.readServers(entry.id);
    return servers && Object.fromEntries(servers.map(({ address, weight }) => [nameOf(address), weight]));
  }

  /** The table's own record of a server, whose connection counts a test may set. */
  stored(name) {
    return [...this.kernel.services.values()][0].servers.get(`${addressOf(name)}:80`);
  }

  reasonOf(name) {
    return this.director.status()[0].servers.find(({ address }) => address === addressOf(name)).reason;
  }

  /** The writes since the last call. */
  takeWrites() {
    return this.writes.splice(0);
  }
}
