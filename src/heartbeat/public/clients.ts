import type { Subscription } from '../../util/log.js';

export const CLIENT_LIMITS = {
  clients: 64,
  messageBytes: 64 * 1024,
  bytesPerSecond: 1024 * 1024,
  /** Events that one client has not read, and messages for clients that have not signed on. */
  waiting: 256,
  ttlMs: 3_600_000,
} as const;

export function isClientName(text: string): boolean {
  return /^[\w.-]{1,64}$/.test(text);
}

export interface OutgoingClientMessage {
  /** A node, or empty for all. */
  readonly destination: string;
  readonly type: string;
  readonly json: string;
  readonly ttlMs: number;
}

export interface ClientMessage extends OutgoingClientMessage {
  readonly id: string;
  readonly origin: string;
  /** The sender's wall time. */
  readonly sentAt: number;
}

export type ClientEvent =
  | { readonly kind: 'node' | 'client'; readonly node: string; readonly status: string }
  | { readonly kind: 'link'; readonly node: string; readonly link: string; readonly status: string }
  /** `expiresAt` is on this node's monotonic clock. */
  | {
      readonly kind: 'message';
      readonly node: string;
      readonly message: ClientMessage;
      readonly expiresAt: number;
    };

/** Messages between the programs that sign on under one name. Refusals are RpcErrors. */
export interface ClientBus {
  /** Without a name, a client gets only the events of nodes and links. */
  signOn(client: string | undefined, listener: (event: ClientEvent) => void): Subscription;
  isOnline(node: string, client: string): boolean;
  /** Returns the message's ID. */
  send(client: string, message: OutgoingClientMessage): string;
}
