import { uints } from './bytes.js';
import { Notification } from './notification.js';

export const MESSAGE = { open: 1, update: 2, notification: 3, keepalive: 4, routeRefresh: 5 } as const;
export type MessageType = (typeof MESSAGE)[keyof typeof MESSAGE];

const MARKER_BYTES = 16;
const HEADER_BYTES = 19;
const LARGEST_MESSAGE_BYTES = 4096;
export const LARGEST_BODY_BYTES = LARGEST_MESSAGE_BYTES - HEADER_BYTES;

const LEAST_BODY_BYTES: Readonly<Record<number, number>> = {
  [MESSAGE.open]: 10,
  [MESSAGE.update]: 4,
  [MESSAGE.notification]: 2,
  [MESSAGE.keepalive]: 0,
  [MESSAGE.routeRefresh]: 4,
};

export function frame(type: MessageType, ...parts: readonly Uint8Array[]): Buffer {
  const message = Buffer.concat([Buffer.alloc(HEADER_BYTES, 0xff), ...parts]);
  message.writeUInt16BE(message.length, MARKER_BYTES);
  message.writeUInt8(type, MARKER_BYTES + 2);
  return message;
}

export function frameNotification({ body }: Notification): Buffer {
  // The data may quote an attribute that filled a whole message.
  return frame(MESSAGE.notification, body.subarray(0, LARGEST_BODY_BYTES));
}

/** Cuts a stream into messages. Between calls it keeps less than one message. */
export class Deframer {
  private rest: Buffer = Buffer.alloc(0);

  /** Throws a Notification at a bad header, after giving the messages before it. */
  *read(chunk: Buffer): Generator<{ type: MessageType; body: Buffer }> {
    const bytes = this.rest.length === 0 ? chunk : Buffer.concat([this.rest, chunk]);
    let start = 0;
    while (bytes.length - start >= HEADER_BYTES) {
      const { type, length } = readHeader(bytes, start);
      if (bytes.length - start < length) break;
      yield { type, body: bytes.subarray(start + HEADER_BYTES, start + length) };
      start += length;
    }
    this.rest = Buffer.from(bytes.subarray(start));
  }
}

function readHeader(bytes: Buffer, start: number): { type: MessageType; length: number } {
  for (let offset = 0; offset < MARKER_BYTES; offset++) {
    if (bytes[start + offset] !== 0xff) throw new Notification('connection not synchronized');
  }
  const length = bytes.readUInt16BE(start + MARKER_BYTES);
  const type = bytes.readUInt8(start + MARKER_BYTES + 2);
  const leastBody = LEAST_BODY_BYTES[type];
  const most = type === MESSAGE.keepalive ? HEADER_BYTES : LARGEST_MESSAGE_BYTES;
  if (length < HEADER_BYTES + (leastBody ?? 0) || length > most) {
    throw new Notification('bad message length', { data: uints(2, length), detail: `${length} bytes` });
  }
  if (leastBody === undefined) {
    throw new Notification('bad message type', { data: uints(1, type), detail: `type ${type}` });
  }
  return { type: type as MessageType, length };
}
