import { RpcError, type RpcChannel } from '../public/rpc.js';
import type { HeartbeatView, SendReply, WireEvent } from './contract.js';

export interface HeartbeatMessage {
  readonly id: string;
  /** The node that sent it. */
  readonly origin: string;
  /** Undefined if it went to all nodes. */
  readonly destination: string | undefined;
  readonly type: string;
  readonly payload: unknown;
  readonly ttlMs: number;
  /** Milliseconds since 1970 on the sender's clock. */
  readonly sentAt: number;
}

export type HeartbeatEvent =
  /** Always the first. `node` is the node that the client is connected to. */
  | { readonly kind: 'signed-on'; readonly node: string }
  /** `client` is about the client of the same name on another node: `join` or `leave`. */
  | { readonly kind: 'node' | 'client'; readonly node: string; readonly status: string }
  | { readonly kind: 'link'; readonly node: string; readonly link: string; readonly status: string }
  | { readonly kind: 'message'; readonly message: HeartbeatMessage };

export interface SendOptions {
  /** Every active node, this one too, if undefined. */
  readonly to?: string;
  /** For how long the message waits for its client. Ten seconds if undefined. */
  readonly ttlMs?: number;
}

/** A cluster node's heartbeat. Every method rejects with an RpcError. */
export class HeartbeatClient {
  constructor(
    private readonly channel: RpcChannel,
    private readonly client: string,
  ) {}

  /** Nodes, links and parameters. `clientOnline` is about the clients of this name, or of the one that is given. */
  view(askAboutClient = this.client): Promise<HeartbeatView> {
    return this.channel.call('GetView', { client: this.client, askAboutClient });
  }

  /** Signs on, until the loop is left, `signal` aborts or the daemon stops. */
  async *events(signal?: AbortSignal): AsyncGenerator<HeartbeatEvent> {
    for await (const event of this.channel.stream<WireEvent>('SignOn', { client: this.client }, { signal })) {
      const { kind, node, link, status, message } = event;
      if (kind === 'signed-on') yield { kind, node };
      if (kind === 'node' || kind === 'client') yield { kind, node, status };
      if (kind === 'link') yield { kind, node, link, status };
      if (kind !== 'message' || !message) continue;
      const { json, destination, ...envelope } = message;
      yield {
        kind,
        message: { ...envelope, destination: destination || undefined, payload: JSON.parse(json) },
      };
    }
  }

  /** Sends anything that JSON can hold to the clients of this name. Resolves to the message's ID. */
  async send(type: string, payload: unknown, { to, ttlMs = 0 }: SendOptions = {}): Promise<string> {
    // The encoding would silently cut the number down to 32 bits.
    if (ttlMs !== ttlMs >>> 0)
      throw new RpcError('INVALID_ARGUMENT', 'ttlMs is a whole number up to an hour');
    const request = {
      client: this.client,
      destination: to,
      type,
      json: JSON.stringify(payload ?? null),
      ttlMs,
    };
    return (await this.channel.call<SendReply>('Send', request)).id;
  }

  close(): void {
    this.channel.close();
  }
}
