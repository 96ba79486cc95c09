import { Membership } from '#src/heartbeat/membership.js';

export const TIMES = { keepaliveMs: 20, warntimeMs: 50, deadtimeMs: 100, initdeadMs: 1000 };

/** Membership machines on a simulated network, in steps of a millisecond. */
export class Network {
  now = 0;
  nodes = new Map();
  /** Every packet that was sent. */
  sent = [];
  /** The delay of a packet on a link, or undefined to lose it. */
  route = () => 1;
  #flying = [];

  constructor(names, options = {}, seed = 1) {
    this.random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
    this.options = {
      ...TIMES,
      nodes: [...names],
      links: ['eth0'],
      autojoin: 'none',
      autoFailback: 'off',
      ...options,
    };
  }

  start(name, generation = 100) {
    const node = { name, events: [], paused: false };
    const host = {
      transmit: (packet) => this.#transmit(name, packet),
      emit: (event) => node.events.push({ ...event, at: this.now }),
    };
    node.machine = new Membership(
      { ...this.options, node: name, generation, random: this.random },
      host,
      this.now,
    );
    node.member = (other) => node.machine.members().find((member) => member.name === other);
    node.told = (kind) => node.events.filter((event) => event.kind === kind);
    this.nodes.set(name, node);
    return node;
  }

  run(ms) {
    for (const end = this.now + ms; this.now < end; this.now++) {
      const isDue = ({ at, to }) => at <= this.now && !this.nodes.get(to)?.paused;
      const due = this.#flying.filter(isDue);
      this.#flying = this.#flying.filter((flight) => !isDue(flight));
      for (const { to, packet, link } of due) this.nodes.get(to)?.machine.receive(packet, link, this.now);
      for (const { machine, paused } of this.nodes.values()) {
        if (!paused && machine.nextDeadline <= this.now) machine.tick(this.now);
      }
    }
  }

  #transmit(from, packet) {
    this.sent.push({ ...packet, at: this.now });
    for (const to of this.nodes.keys()) {
      for (const link of to === from ? [] : this.options.links) {
        const delay = this.route(from, to, link);
        if (delay !== undefined) this.#flying.push({ to, packet, link, at: this.now + delay });
      }
    }
  }
}
