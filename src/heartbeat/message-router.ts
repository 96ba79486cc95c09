import { randomUUID } from 'node:crypto';
import type { Clock } from '../model/clock.js';
import { CLIENT_LIMITS, isClientName, type ClientBus, type ClientEvent } from '../model/cluster-clients.js';
import type { ClientMessage, Outgoing } from '../model/cluster-clients.js';
import type { Subscription } from '../model/log.js';
import { nodeStatusWord, type Heartbeat, type MembershipEvent } from '../model/membership.js';
import { RpcError } from '../model/rpc.js';
import { excerpt } from '../model/text.js';
import { number, object, parseJson, string } from '../util/codec.js';

const TOPIC = { presence: 'heartbeat/clients', message: 'heartbeat/message' };
/** A message counts as at least this large, which bounds their number too. */
const LEAST_COST = 4096;

interface Letter {
  readonly client: string;
  readonly message: ClientMessage;
}

const letterCodec = object<Letter>({
  client: string,
  message: object<ClientMessage>({
    id: string,
    origin: string,
    destination: string,
    type: string,
    json: string,
    ttlMs: number,
    sentAt: number,
  }),
});

type Listener = (event: ClientEvent) => void;

/** Connects the clients of one name on all nodes. */
export class Switchboard implements ClientBus {
  private readonly local = new Map<string, Listener>();
  private readonly watchers = new Set<Listener>();
  private readonly remote = new Map<string, readonly string[]>();
  private undelivered: (Letter & { readonly expiresAt: number })[] = [];
  private allowance: number = CLIENT_LIMITS.bytesPerSecond;
  private allowanceAt = 0;

  constructor(
    private readonly heartbeat: Pick<Heartbeat, 'node' | 'send' | 'status'>,
    private readonly clock: Clock,
  ) {}

  /** Takes every event of the heartbeat. */
  hear(event: MembershipEvent): void {
    if (event.kind === 'message' && event.topic === TOPIC.presence) {
      this.setPresence(event.from, event.body.split(' ').filter(isClientName));
    } else if (event.kind === 'message' && event.topic === TOPIC.message) {
      const letter = readLetter(event.body, event.from);
      if (letter) this.deliver(letter);
    } else if (event.kind === 'link') {
      this.tellAll({ kind: 'link', node: event.node, link: event.link, status: event.up ? 'up' : 'dead' });
    } else if (event.kind === 'node') {
      const status = nodeStatusWord(event.state);
      if (status !== nodeStatusWord(event.was)) this.tellAll({ kind: 'node', node: event.node, status });
      if (event.state === 'active') this.sharePresence(event.node);
      else this.setPresence(event.node, []);
    }
  }

  signOn(client: string | undefined, listener: Listener): Subscription {
    if (client !== undefined && this.local.has(client)) {
      throw new RpcError('ALREADY_EXISTS', `a client named ${client} is signed on already`);
    }
    if (this.watchers.size >= CLIENT_LIMITS.clients)
      throw new RpcError('RESOURCE_EXHAUSTED', 'too many clients');
    this.watchers.add(listener);
    if (client !== undefined) {
      this.local.set(client, listener);
      this.sharePresence(undefined);
      const waiting = this.unexpired();
      this.undelivered = waiting.filter((letter) => letter.client !== client);
      for (const letter of waiting)
        if (letter.client === client) this.handOver(listener, letter.message, letter.expiresAt);
    }
    return {
      stop: () => {
        if (!this.watchers.delete(listener) || client === undefined) return;
        this.local.delete(client);
        this.sharePresence(undefined);
      },
    };
  }

  isOnline(node: string, client: string): boolean {
    return node === this.heartbeat.node
      ? this.local.has(client)
      : (this.remote.get(node)?.includes(client) ?? false);
  }

  send(client: string, outgoing: Outgoing): string {
    const { node } = this.heartbeat;
    const { destination } = outgoing;
    const member = this.heartbeat.status().members.find(({ name }) => name === destination);
    if (destination !== '' && !member)
      throw new RpcError('NOT_FOUND', `there is no node ${excerpt(destination)}`);
    if (member && (member.state !== 'active' || member.legacy)) {
      throw new RpcError(
        'FAILED_PRECONDITION',
        `${destination} ${member.legacy ? 'runs Heartbeat' : 'is not active'}`,
      );
    }
    this.spend(Math.max(outgoing.json.length, LEAST_COST));
    const letter = {
      client,
      message: { ...outgoing, id: randomUUID(), origin: node, sentAt: this.clock.wallTime() },
    };
    if (destination !== node)
      this.heartbeat.send(member?.name, TOPIC.message, JSON.stringify(letterCodec.encode(letter)));
    if (destination === node || destination === '') this.deliver(letter);
    return letter.message.id;
  }

  /** Clients share the links with the resource manager, and must not crowd it out. */
  private spend(bytes: number): void {
    const { bytesPerSecond } = CLIENT_LIMITS;
    const now = this.clock.now();
    this.allowance = Math.min(
      bytesPerSecond,
      this.allowance + ((now - this.allowanceAt) * bytesPerSecond) / 1000,
    );
    this.allowanceAt = now;
    if (bytes > this.allowance) throw new RpcError('RESOURCE_EXHAUSTED', 'messages are being sent too fast');
    this.allowance -= bytes;
  }

  /** The time to live runs on the receiver's own clock, as clocks of different nodes are never compared. */
  private deliver(letter: Letter): void {
    const expiresAt = this.clock.now() + letter.message.ttlMs;
    const listener = this.local.get(letter.client);
    if (listener) this.handOver(listener, letter.message, expiresAt);
    else this.undelivered = [...this.unexpired(), { ...letter, expiresAt }].slice(-CLIENT_LIMITS.waiting);
  }

  private handOver(listener: Listener, message: ClientMessage, expiresAt: number): void {
    listener({ kind: 'message', node: message.origin, message, expiresAt });
  }

  private unexpired(): typeof this.undelivered {
    return this.undelivered.filter(({ expiresAt }) => expiresAt > this.clock.now());
  }

  private sharePresence(to: string | undefined): void {
    this.heartbeat.send(to, TOPIC.presence, [...this.local.keys()].join(' '));
  }

  private setPresence(node: string, clients: readonly string[]): void {
    const before = this.remote.get(node) ?? [];
    this.remote.set(node, clients);
    for (const [client, listener] of this.local) {
      const online = clients.includes(client);
      if (online !== before.includes(client))
        listener({ kind: 'client', node, status: online ? 'join' : 'leave' });
    }
  }

  private tellAll(event: ClientEvent): void {
    for (const listener of this.watchers) listener(event);
  }
}

function readLetter(body: string, origin: string): Letter | undefined {
  try {
    const { client, message } = letterCodec.decode(parseJson(body));
    // The client that gets the message parses this, and would end its stream on an error.
    parseJson(message.json);
    return { client, message: { ...message, origin } };
  } catch {
    return undefined;
  }
}
