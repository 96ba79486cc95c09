import { RpcError } from '../public/rpc.js';

/** One byte that says whether the message is compressed, and four for its length. */
const HEADER_BYTES = 5;

export function frame(message: Buffer): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32BE(message.length, 1);
  return Buffer.concat([header, message]);
}

/** The messages in the body of a gRPC reply, however it was cut into chunks. */
export async function* unframe(chunks: AsyncIterable<Buffer>, mostBytes: number): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  let neededBytes = HEADER_BYTES;
  for await (const chunk of chunks) {
    held.push(chunk);
    heldBytes += chunk.length;
    if (heldBytes < neededBytes) continue;
    let bytes = Buffer.concat(held);
    while (bytes.length >= (neededBytes = frameLength(bytes, mostBytes))) {
      yield bytes.subarray(HEADER_BYTES, neededBytes);
      bytes = bytes.subarray(neededBytes);
    }
    held = [bytes];
    heldBytes = bytes.length;
  }
  if (heldBytes > 0) throw new RpcError('UNAVAILABLE', 'the reply was cut short');
}

function frameLength(bytes: Buffer, mostBytes: number): number {
  if (bytes.length < HEADER_BYTES) return HEADER_BYTES;
  if (bytes[0] !== 0) throw new RpcError('INTERNAL', 'the reply is compressed, or is not gRPC');
  const length = bytes.readUInt32BE(1);
  if (length > mostBytes) throw new RpcError('RESOURCE_EXHAUSTED', `a reply is over ${mostBytes} bytes`);
  return HEADER_BYTES + length;
}
