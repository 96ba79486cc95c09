// One service of depooling.guest.js: its two servers, its clients, and what the four rules ask of it now.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { VIP } from '#support/lab.js';
import { ask, openClient, serveName } from '#support/traffic.js';
import { waitFor } from '#support/wait.js';

/** `keeps` ways leave open connections alone, and `byHand` ones end at a reload or a change of health. */
export const WAYS = {
  'failed check': {},
  'weight 0 in the file': { keeps: true },
  'line removed': {},
  'disabled in the pool': { pool: true },
  'weight 0 in the pool': { pool: true, keeps: true },
  'removed from the pool': { pool: true },
  'maintenance file': {},
  depool: { order: true },
  drain: { order: true, keeps: true },
  'weight 0': { order: true, keeps: true },
  'ipvsadm -w 0': { byHand: true, keeps: true },
  'ipvsadm -d': { byHand: true },
};

export const CLIENTS = 5;
export const clientAddress = (family, index) =>
  family === 4 ? `198.18.0.${20 + 7 * index}` : `2001:db8::${20 + 7 * index}`;

export class DepoolCase {
  /** Whether the way out is in force. */
  out = false;
  connections = [];
  flows = [];

  constructor(values, index, lab, folder) {
    Object.assign(this, values, { lab, folder, port: 10_000 + index, name: `case${index}` });
    this.label = `${this.name} ${JSON.stringify(values)}`;
    this.traits = WAYS[this.way];
    this.address = this.family === 4 ? VIP.nat : VIP.nat6;
    this.isMark = this.protocol.startsWith('mark');
    this.protocols = ['tcp', 'udp'].filter((each) => this.protocol.includes(each));
  }

  async start(t) {
    const addresses = [this.family === 4 ? '0.0.0.0' : '::'];
    const serve = async ({ host, name, address, address6 }) =>
      Object.assign(await serveName(t, host, name, { port: this.port, addresses }), {
        endpoint: this.endpointOf({ address, address6 }, this.port),
        alive: true,
      });
    this.servers = await Promise.all(this.lab.servers.slice(0, 2).map(serve));
    this.fallbackServer = this.fallback && (await serve(this.lab.servers[2]));
    t.teardown(() => [...this.connections, ...this.flows].forEach(({ client }) => client.close()));
  }

  endpointOf({ address, address6 }, port) {
    return this.family === 4 ? `${address}:${port}` : `[${address6}]:${port}`;
  }

  get ipvsadmName() {
    if (this.isMark) return `-f ${this.port}${this.family === 6 ? ' -6' : ''}`;
    return `-${this.protocol[0]} ${this.endpointOf({ address: VIP.nat, address6: VIP.nat6 }, this.port)}`;
  }

  /** The two servers as their list has them now. */
  listed() {
    const removed = this.out && ['line removed', 'removed from the pool'].includes(this.way);
    return this.servers
      .filter((server) => !(removed && server === this.leaver))
      .map((server) => {
        const edited = this.out && server === this.leaver;
        const weight = edited && this.way.startsWith('weight 0 in') ? 0 : 1;
        return { host: server.endpoint, weight, enabled: !(edited && this.way === 'disabled in the pool') };
      });
  }

  get poolPath() {
    return join(this.folder, `${this.name}.json`);
  }

  poolText() {
    return JSON.stringify(Object.fromEntries(this.listed().map(({ host, ...entry }) => [host, entry])));
  }

  section() {
    const six = this.family === 6 ? '6' : '';
    const lines = [
      `servicename=${this.name}`,
      ...(this.traits.pool
        ? [`pool="file://${this.poolPath}" masq`]
        : this.listed().map(({ host, weight }) => `real${six}=${host} masq ${weight}`)),
      `protocol=${this.isMark ? 'fwm' : this.protocol}`,
      `scheduler=${this.scheduler}`,
      ...['service=http', 'checktype=negotiate', 'request="/health"', 'httpkeepalive=yes'],
      `quiescent=${this.quiescent ? 'yes' : 'no'}`,
      this.persistent && 'persistent=3600',
      this.threshold && 'depoolthreshold=0.5',
      this.fallback && `fallback${six}=${this.fallbackServer.endpoint} masq`,
    ];
    const virtual = this.isMark ? this.port : this.ipvsadmName.slice(3);
    return [`virtual${six}=${virtual}`, ...lines.filter(Boolean).map((line) => `\t${line}`), ''].join('\n');
  }

  targets(protocol) {
    const { address, port, family } = this;
    return Array.from({ length: CLIENTS }, (_, index) => ({
      protocol,
      address,
      port,
      from: clientAddress(family, index),
    }));
  }

  /** Opens a connection or a flow from each client. The server that answers first is the one to leave. */
  async connect() {
    for (const protocol of this.protocols) {
      for (const target of this.targets(protocol)) {
        const client = openClient(this.lab.client, target);
        (protocol === 'tcp' ? this.connections : this.flows).push({ client, name: await client.ask() });
      }
    }
    const [{ name }] = [...this.flows, ...this.connections];
    this.leaver = this.servers.find((server) => server.name === name);
    this.stayer = this.servers.find((server) => server.name !== name);
  }

  /** Takes the server out, or with `out` false undoes that. The caller writes the service file and the pools. */
  async setOut(out, api) {
    const { endpoint } = this.leaver;
    const options = { service: this.name, force: true };
    const maintenanceFile = join(this.folder, 'maintenance', endpoint);
    this.out = out && this.way !== 'failed check';
    if (this.way === 'failed check') this.leaver.healthy &&= !out;
    else if (this.way === 'maintenance file')
      out ? writeFileSync(maintenanceFile, '') : rmSync(maintenanceFile);
    else if (!this.traits.order) return;
    else if (!out) await api.pool(endpoint, options);
    else if (this.way === 'weight 0') await api.weight(endpoint, 0, options);
    else await api[this.way](endpoint, { ...options, timeoutMs: 3_600_000 });
  }

  /** The line for `ipvsadm -R`. `entries` are the service's weights by endpoint. */
  editByHand(entries) {
    const server = `${this.ipvsadmName} -r ${this.leaver.endpoint}`;
    // A service that was emptied is repaired.
    this.out = this.way === 'ipvsadm -w 0' || entries.size > 1;
    return this.way === 'ipvsadm -d' ? `-d ${server}` : `-e ${server} -m -w 0`;
  }

  /** `fails` breaks only the health page. */
  async setLeaver(state) {
    const { leaver } = this;
    if (this.traits.byHand && leaver.healthy !== (state === 'up')) this.out = false;
    if (state === 'dead') leaver.stop();
    else if (!leaver.alive) await leaver.start();
    this.everDied ||= state === 'dead';
    this.everFailed ||= state !== 'up';
    Object.assign(leaver, { alive: state !== 'dead', healthy: state === 'up' });
  }

  /** Who is to get new clients now. The server that stays is the first to fail, if it does. */
  expected() {
    const enabled = this.out ? [this.stayer] : [this.stayer, this.leaver];
    const healthy = enabled.filter((server) => server.healthy);
    if (healthy.length > 0) return healthy;
    if (this.fallback) return [this.fallbackServer];
    return this.threshold ? enabled.slice(-1) : [];
  }

  /** The rules that are broken, as seen by clients. `entries` are the service's weights by endpoint. */
  async judge(entries) {
    const expected = this.expected();
    const names = expected.map(({ name }) => name);
    const serves = expected.length > 0 && expected.every(({ alive }) => alive);
    const broken = [];
    const answerOf = (asking) => asking.catch((error) => error.code ?? error.message);

    for (const target of serves ? this.protocols.flatMap((protocol) => this.targets(protocol)) : []) {
      const answer = await answerOf(ask(this.lab.client, target));
      if (!names.includes(answer))
        broken.push(`a new ${target.protocol} client from ${target.from} got: ${answer}`);
    }
    const onLeaver = ({ name }) => name === this.leaver.name;
    for (const flow of serves && !this.leaver.alive ? this.flows.filter(onLeaver) : []) {
      const moved = async () => names.includes((flow.name = await flow.client.ask({ timeoutMs: 1000 })));
      await waitFor('a flow to move', moved, { timeoutMs: 60_000 }).catch(() =>
        broken.push('a flow stays on the dead server'),
      );
    }

    // `check` names these two limits of the kernel.
    const mayCut = this.scheduler === 'dh' || (this.flows.length > 0 && this.everFailed);
    const mustKeep = this.traits.keeps && !this.everDied && !mayCut;
    for (const { client } of this.connections.filter(onLeaver)) {
      const answer = await answerOf(client.ask());
      if (answer === 'no answer') broken.push('a connection hangs');
      else if (mustKeep && answer !== this.leaver.name) broken.push(`an open connection got: ${answer}`);
      else if (answer === this.leaver.name && !entries.has(this.leaver.endpoint))
        broken.push('a deleted server still answers');
    }
    return broken.map((rule) => `${this.label}: ${rule}`);
  }
}
