import { Client, type CallOptions, type ChannelCredentials, type ServiceError } from '@grpc/grpc-js';
import { RPC_CODES, RpcError, type RpcChannel, type RpcContract, type RpcOptions } from '../public/rpc.js';
import { loadSchema, methodOf, type Schema } from './schema.js';
import { DEFAULT_TIMEOUT_MS, LARGEST_MESSAGE_BYTES } from './wire.js';

/** A channel for programs that keep running: grpc-js connects again after the daemon has restarted. */
export class GrpcChannel implements RpcChannel {
  private readonly schema: Schema;
  private readonly client: Client;
  private readonly streams = new Set<{ cancel(): void }>();

  constructor(
    contract: RpcContract,
    target: string,
    credentials: ChannelCredentials,
    private readonly onClose: () => void = () => undefined,
  ) {
    this.schema = loadSchema(contract);
    this.client = new Client(target, credentials, {
      'grpc.max_receive_message_length': LARGEST_MESSAGE_BYTES,
      'grpc.max_reconnect_backoff_ms': 2000,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
    });
  }

  call<Reply>(name: string, request: object, options: RpcOptions = {}): Promise<Reply> {
    const { path, requestSerialize, responseDeserialize } = methodOf(this.schema, name);
    return new Promise((resolve, reject) => {
      const call = this.client.makeUnaryRequest(
        ...([path, requestSerialize, responseDeserialize, request] as const),
        deadlineIn(options.timeoutMs ?? DEFAULT_TIMEOUT_MS),
        (error, reply) => {
          release();
          if (error) reject(asRpcError(error));
          else resolve(reply as Reply);
        },
      );
      const release = cancelOnAbort(call, options.signal);
    });
  }

  async *stream<Reply>(name: string, request: object, options: RpcOptions = {}): AsyncGenerator<Reply> {
    const { path, requestSerialize, responseDeserialize } = methodOf(this.schema, name);
    const call = this.client.makeServerStreamRequest(
      ...([path, requestSerialize, responseDeserialize, request] as const),
      deadlineIn(options.timeoutMs),
    );
    // Cancelling is reported as an error, by when the loop below may have stopped listening.
    call.on('error', () => undefined);
    const release = cancelOnAbort(call, options.signal);
    this.streams.add(call);
    try {
      yield* call as AsyncIterable<Reply>;
    } catch (error) {
      throw asRpcError(error as ServiceError);
    } finally {
      release();
      this.streams.delete(call);
      call.cancel();
    }
  }

  close(): void {
    // grpc-js would keep the connection for as long as a stream is open.
    for (const call of this.streams) call.cancel();
    this.client.close();
    this.onClose();
  }
}

function deadlineIn(timeoutMs: number | undefined): CallOptions {
  return timeoutMs === undefined ? {} : { deadline: Date.now() + timeoutMs };
}

function cancelOnAbort(call: { cancel(): void }, signal: AbortSignal | undefined): () => void {
  const cancel = (): void => call.cancel();
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  return () => signal?.removeEventListener('abort', cancel);
}

function asRpcError({ code, details, message }: ServiceError): RpcError {
  return new RpcError(RPC_CODES[code] ?? 'UNKNOWN', details || message);
}
