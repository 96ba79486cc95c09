import { randomUUID } from 'node:crypto';
import { RpcError } from '../control/public/rpc.js';
import type { Clock } from '../util/clock.js';
import { number, object, parseJson, string } from '../util/codec.js';
import type { Subscription } from '../util/log.js';
import { excerpt } from '../util/text.js';
import {
  CLIENT_LIMITS,
  isClientName,
  type ClientBus,
  type ClientEvent,
  type ClientMessage,
  type OutgoingClientMessage,
} from './public/clients.js';
import { nodeStatusWord, type Heartbeat, type MembershipEvent } from './public/types.js';

const TOPIC = { presence: 'heartbeat/clients', message: 'heartbeat/message' };
/** A message counts as at least this large, which bounds their number too. */
const LEAST_COST = 4096;

interface RoutedMessage {
  readonly client: string;
  readonly message: ClientMessage;
}

const routedMessageCodec = object<RoutedMessage>({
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

type ClientListener = (event: ClientEvent) => void;

/** Routes messages between the clients that have signed on under the same name, on any node. */
export class MessageRouter implements ClientBus {
  private readonly local = new Map<string, ClientListener>();
  private readonly watchers = new Set<ClientListener>();
  private readonly remote = new Map<string, readonly string[]>();
  private undelivered: (RoutedMessage & { readonly expiresAt: number })[] = [];
  private allowance: number = CLIENT_LIMITS.bytesPerSecond;
  private allowanceAt = 0;

  constructor(
    private readonly heartbeat: Pick<Heartbeat, 'node' | 'send' | 'status'>,
    private readonly clock: Clock,
  ) {}

  /** Takes every event of the heartbeat. */
  handleEvent(event: MembershipEvent): void {
    if (event.kind === 'message' && event.topic === TOPIC.presence) {
      this.setPresence(event.from, event.body.split(' ').filter(isClientName));
    } else if (event.kind === 'message' && event.topic === TOPIC.message) {
      const routed = decodeRoutedMessage(event.body, event.from);
      if (routed) this.deliver(routed);
    } else if (event.kind === 'link') {
      this.notifyAll({ kind: 'link', node: event.node, link: event.link, status: event.up ? 'up' : 'dead' });
    } else if (event.kind === 'node') {
      const status = nodeStatusWord(event.state);
      if (status !== nodeStatusWord(event.was)) this.notifyAll({ kind: 'node', node: event.node, status });
      if (event.state === 'active') this.sharePresence(event.node);
      else this.setPresence(event.node, []);
    }
  }

  signOn(client: string | undefined, listener: ClientListener): Subscription {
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
      this.undelivered = waiting.filter((routed) => routed.client !== client);
      for (const routed of waiting)
        if (routed.client === client) this.notify(listener, routed.message, routed.expiresAt);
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

  send(client: string, outgoing: OutgoingClientMessage): string {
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
    this.takeAllowance(Math.max(outgoing.json.length, LEAST_COST));
    const routed = {
      client,
      message: { ...outgoing, id: randomUUID(), origin: node, sentAt: this.clock.wallTime() },
    };
    if (destination !== node)
      this.heartbeat.send(member?.name, TOPIC.message, JSON.stringify(routedMessageCodec.encode(routed)));
    if (destination === node || destination === '') this.deliver(routed);
    return routed.message.id;
  }

  /** A token bucket. Clients share the links with the resource manager, and must not use up their bandwidth. */
  private takeAllowance(bytes: number): void {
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
  private deliver(routed: RoutedMessage): void {
    const expiresAt = this.clock.now() + routed.message.ttlMs;
    const listener = this.local.get(routed.client);
    if (listener) this.notify(listener, routed.message, expiresAt);
    else this.undelivered = [...this.unexpired(), { ...routed, expiresAt }].slice(-CLIENT_LIMITS.waiting);
  }

  private notify(listener: ClientListener, message: ClientMessage, expiresAt: number): void {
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

  private notifyAll(event: ClientEvent): void {
    for (const listener of this.watchers) listener(event);
  }
}

function decodeRoutedMessage(body: string, origin: string): RoutedMessage | undefined {
  try {
    const { client, message } = routedMessageCodec.decode(parseJson(body));
    // The client that gets the message parses this, and would end its stream on an error.
    parseJson(message.json);
    return { client, message: { ...message, origin } };
  } catch {
    return undefined;
  }
}
