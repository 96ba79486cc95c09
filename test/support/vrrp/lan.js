// A simulated network of VRRP nodes. The state machine and the codec are the daemon's own; the kernel is modelled.
import { VrrpMachine } from '#src/vrrp/machine.js';
import { allAddresses } from '#src/vrrp/public/config.js';
import { World } from '../simulation/world.js';

const UP = { value: 1, reason: 'up' };

export class Lan extends World {
  /** Adds a node, which is not running yet. */
  add(name, config) {
    const node = new VrrpNode(this, name, `198.18.0.${this.machines.length + 1}`, config);
    this.machines.push(node);
    return node;
  }

  /** The names of the nodes that have an address, as one word. */
  holders(address) {
    return this.machines.flatMap((node) => (node.addresses().includes(address) ? node.name : [])).join('');
  }
}

class VrrpNode {
  /** Undefined while the daemon does not run. */
  machine;
  /** Each as `NAME STATE`. */
  transitions = [];
  announcements = 0;
  readings = new Map([['interface eth0', UP]]);
  /** Whether a daemon that starts finds its addresses in place. */
  inherits = false;
  #held = new Map();
  #pausedUntil = 0;
  #waiting = [];
  #alarmAt = Infinity;

  constructor(lan, name, address, config) {
    Object.assign(this, { lan, name, address, config });
  }

  start() {
    if (this.machine) return this;
    this.machine = new VrrpMachine(this.#host());
    this.#alarmAt = Infinity;
    return this.configure(this.config);
  }

  /** Its addresses go with it, as their leases do. */
  kill() {
    this.machine = undefined;
    this.#held.clear();
    this.#waiting = [];
  }

  configure(config) {
    this.config = config;
    return this.drive((machine, now) => machine.configure(config, new Map(this.readings), now));
  }

  /** Sets a reading, such as that of `script web`. */
  read(key, value) {
    this.readings.set(key, { value, reason: `it gives ${value}` });
    return this.drive((machine, now) => machine.setReadings(new Map(this.readings), now));
  }

  pause(forMs) {
    this.#pausedUntil = Math.max(this.#pausedUntil, this.lan.now + forMs);
  }

  addresses() {
    return [...this.#held.values()].flatMap(allAddresses).map(({ address }) => address);
  }

  status(index = 0) {
    return this.machine.status(this.lan.now).instances[index];
  }

  receive({ packet }) {
    if (!this.machine || !(packet.destination === this.address || packet.destination.startsWith('224.')))
      return;
    this.#waiting.push(packet);
    this.drive(() => this.#drain());
  }

  /** Gives the machine an input, once the node is awake. */
  drive(input) {
    const { machine, lan } = this;
    if (!machine) return this;
    if (lan.now < this.#pausedUntil) {
      lan.after(this.#pausedUntil - lan.now + 1e-6, () => machine === this.machine && this.drive(input));
      return this;
    }
    input(machine, lan.now);
    if (machine.hasStopped) this.kill();
    else if (machine.nextDeadline < this.#alarmAt) this.#setAlarm(machine, machine.nextDeadline);
    return this;
  }

  #setAlarm(machine, at) {
    const { lan } = this;
    this.#alarmAt = at;
    const tick = () => {
      if (machine.aboutToTimeOut(lan.now).length > 0) this.#drain();
      this.#alarmAt = Infinity;
      machine.tick(lan.now);
    };
    lan.after(
      at - lan.now + lan.random(),
      () => machine === this.machine && at === this.#alarmAt && this.drive(tick),
    );
  }

  #drain() {
    for (const packet of this.#waiting.splice(0)) this.machine.receive('eth0', 4, packet, this.lan.now);
  }

  #host() {
    const { lan, name } = this;
    return {
      hasAddresses: () => this.inherits,
      sourceOf: () => ({ address: this.address }),
      send: (_, packets) => packets.forEach((packet) => lan.transmit(this, { packet })),
      setHolding: (owner, instance, holds) =>
        holds ? this.#held.set(owner, instance) : this.#held.delete(owner),
      announce: (_, count) => (this.announcements += count),
      failuresOf: () => [],
      transition: ({ name: subject, state, reason }) => {
        this.transitions.push(`${subject} ${state}`);
        lan.tell(name, `${subject} ${state}: ${reason}`);
      },
      log: (_, message) => lan.tell(name, message),
      statusChanged() {},
      wallTime: () => lan.now,
    };
  }
}
