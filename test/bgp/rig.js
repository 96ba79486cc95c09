// A Speaker on a fake clock and network, with the routers' ends in the test's hands.
import { EventEmitter } from 'node:events';
import { Speaker } from '#src/bgp/speaker.js';
import { Deframer, frame, MESSAGE } from '#src/bgp/wire/frame.js';
import { encodeOpen } from '#src/bgp/wire/open.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';

export const MARKER = 'ff'.repeat(16);
export const KEEPALIVE = frame(MESSAGE.keepalive);
export const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');

export const PEER = { name: 'edge', address: '192.0.2.2', asn: 64601 };
export const SETTINGS = { localAsn: 64600, peers: [PEER], alwaysAnnounce: false };

export function routerOpen(settings = {}) {
  const usual = { asn: 64601, holdSeconds: 90, routerId: 0xc0000202, families: [4, 6], wideAsn: true };
  return encodeOpen({ ...usual, ...settings });
}

/** The routes to hand to `announce`, from `{ address: attributes }`. */
export const wanted = (routes, complete = false) => ({ routes: new Map(Object.entries(routes)), complete });

/** The speaker's end of a TCP connection, with the router's controls on it. */
export class Wire extends EventEmitter {
  writable = true;
  /** While set, the router's window is full. */
  full = false;
  /** What the router's TCP has not acknowledged. It grows while `deaf` is set. */
  unacknowledged = 0;
  deaf = false;
  /** What would be sent if the daemon died now. */
  onCrash = undefined;
  #written = [];

  write(bytes) {
    this.#written.push(bytes);
    if (this.deaf || this.full) this.unacknowledged += bytes.length;
    return !this.full;
  }

  end(bytes) {
    if (bytes) this.write(bytes);
    this.writable = false;
    queueMicrotask(() => this.destroy());
  }

  destroy() {
    this.writable = false;
    this.emit('close');
  }

  say(...messages) {
    this.emit('data', Buffer.concat(messages));
  }

  /** What the speaker has sent since the last call, each as its type and its body in hex. */
  heard() {
    const messages = [...new Deframer().read(Buffer.concat(this.#written.splice(0)))];
    const nameOf = (type) => Object.keys(MESSAGE).find((name) => MESSAGE[name] === type);
    return messages.map(({ type, body }) => `${nameOf(type)} ${body.toString('hex')}`.trim());
  }
}

/** A Wire as the speaker gets it from the network. */
export function peerSocket(wire, localAddress = '192.0.2.1') {
  return {
    stream: wire,
    localAddress,
    unacknowledgedBytes: () => wire.unacknowledged,
    reset: () => wire.destroy(),
    sendOnCrash(message) {
      wire.onCrash = message;
      return { stop: () => (wire.onCrash = undefined) };
    },
  };
}

export async function speakerRig(settings = {}, { localAddress, restarted = false } = {}) {
  const [clock, log] = [new FakeClock(), recordingLog()];
  const rig = { clock, log, wires: [], dialedAt: [], listeners: new Set(), bfd: undefined, addresses: [] };
  const link = () => peerSocket(rig.wires[rig.wires.push(new Wire()) - 1], localAddress);
  const network = {
    async dial() {
      rig.dialedAt.push(clock.now());
      return rig.dial ? rig.dial() : link();
    },
    listen(_local, _passwords, onIncoming) {
      if (rig.listenError) throw rig.listenError;
      rig.listeners.add(onIncoming);
      return { stop: () => rig.listeners.delete(onIncoming) };
    },
    openBfd(_ends, { receive }) {
      if (rig.bfdError) throw rig.bfdError;
      rig.bfd = { receive, sent: [] };
      return { send: (packet) => rig.bfd.sent.push(packet), isStale: () => false, close: () => {} };
    },
  };
  const parts = {
    clock,
    network,
    log,
    random: () => 0.5,
    addresses: () => rig.addresses,
    onStatusChange: () => {},
  };
  const speaker = new Speaker(parts, restarted);
  const configure = async (changes) => {
    speaker.configure({ ...SETTINGS, ...changes });
    await clock.advance();
  };
  await configure(settings);
  return Object.assign(rig, {
    speaker,
    configure,
    peer: () => speaker.status().peers[0],
    /** Answers the newest connection as a router would, and forgets the handshake. */
    establish(open) {
      const wire = rig.wires.at(-1);
      wire.say(routerOpen(open));
      wire.heard();
      wire.say(KEEPALIVE);
      return wire;
    },
    /** Connects to the speaker. Undefined if it refuses. */
    call(address = PEER.address) {
      let made;
      for (const onIncoming of rig.listeners)
        onIncoming({ address, accept: () => (made = link()), refuse() {} });
      return made?.stream;
    },
  });
}
