import { connect, constants, type ClientHttp2Session, type IncomingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import { LONGEST_TIMEOUT_MS } from '../../util/clock.js';
import { CodecError, parseJson } from '../../util/codec.js';
import { formatDuration } from '../../util/duration.js';
import { RPC_CODES, RpcError, type RpcChannel, type RpcContract, type RpcOptions } from '../public/rpc.js';
import { frame, unframe } from './frames.js';
import { replyCodec } from './reply-codec.js';
import { DEFAULT_TIMEOUT_MS, jsonTwinOf, LARGEST_MESSAGE_BYTES } from './wire.js';

const REQUEST_HEADERS = { ':method': 'POST', 'content-type': 'application/grpc', te: 'trailers' };
/** Node's default of 10 would end the connection at a reply that comes while a large request is on its way. */
const SESSION_MEGABYTES = 100;

/** gRPC over one open socket, for the commands: loading grpc-js would take as long as all the rest of their run. */
export class LeanChannel implements RpcChannel {
  private readonly session: ClientHttp2Session;
  /** Over TLS, a client learns that it is refused only after the handshake. */
  private mayBeRefused: boolean;

  constructor(
    private readonly contract: RpcContract,
    socket: Socket,
  ) {
    this.session = connect('http://localhost', {
      createConnection: () => socket,
      maxSessionMemory: SESSION_MEGABYTES,
    });
    this.mayBeRefused = 'encrypted' in socket;
    this.session.on('remoteSettings', () => (this.mayBeRefused = false));
    // The calls report it.
    this.session.on('error', () => undefined);
  }

  async call<Reply>(name: string, request: object, options?: RpcOptions): Promise<Reply> {
    let reply: Reply | undefined;
    const { timeoutMs = DEFAULT_TIMEOUT_MS, signal } = options ?? {};
    for await (const message of this.stream<Reply>(name, request, { timeoutMs, signal })) reply = message;
    if (reply === undefined) throw new RpcError('INTERNAL', 'the daemon sent no reply');
    return reply;
  }

  async *stream<Reply>(name: string, request: object, options: RpcOptions = {}): AsyncGenerator<Reply> {
    const { timeoutMs, signal } = options;
    const path = `/${this.contract.service}/${jsonTwinOf(name)}`;
    if (this.session.closed || this.session.destroyed) throw this.lost();
    const codec = replyCodec(this.contract, name);
    const stream = this.session.request({ ...REQUEST_HEADERS, ':path': path }, { signal });
    // A refusal comes in the headers, and the status of a call that has begun in the trailers.
    const ending: IncomingHttpHeaders = {};
    for (const event of ['response', 'trailers'])
      stream.on(event, (headers: IncomingHttpHeaders) => Object.assign(ending, headers));
    const giveUp = (afterMs: number): void => {
      const message = `the daemon did not answer within ${formatDuration(afterMs)}`;
      stream.destroy(new RpcError('DEADLINE_EXCEEDED', message));
    };
    const timer = timeoutMs && setTimeout(giveUp, Math.min(timeoutMs, LONGEST_TIMEOUT_MS), timeoutMs);
    try {
      stream.end(frame(Buffer.from(JSON.stringify(request))));
      for await (const bytes of unframe(stream, LARGEST_MESSAGE_BYTES)) {
        yield codec.decode(parseJson(bytes.toString())) as Reply;
      }
    } catch (error) {
      if (error instanceof RpcError) throw error;
      if (error instanceof CodecError) throw unreadableReply(error);
      if (signal?.aborted) throw new RpcError('CANCELLED', 'the call was cancelled');
      throw refusalIn(ending) ?? this.lost();
    } finally {
      clearTimeout(timer);
      stream.close(constants.NGHTTP2_CANCEL);
    }
    if (ending['grpc-status'] !== '0') throw refusalIn(ending) ?? this.lost();
  }

  close(): void {
    this.session.destroy();
  }

  private lost(): RpcError {
    const hint = this.mayBeRefused ? '; if it refused your certificate, its log says why' : '';
    return new RpcError('UNAVAILABLE', `the daemon closed the connection${hint}`);
  }
}

export function unreadableReply({ message }: CodecError): RpcError {
  return new RpcError('INTERNAL', `the daemon's reply cannot be read: ${message}`);
}

function refusalIn(headers: IncomingHttpHeaders): RpcError | undefined {
  const status = Number(headers['grpc-status'] ?? 0);
  if (status === 0) return undefined;
  const code = RPC_CODES[status] ?? 'UNKNOWN';
  const message = String(headers['grpc-message'] ?? code);
  try {
    return new RpcError(code, decodeURIComponent(message));
  } catch {
    return new RpcError(code, message);
  }
}
