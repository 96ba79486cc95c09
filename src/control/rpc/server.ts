import { once } from 'node:events';
import { createRequire } from 'node:module';
import type { Socket } from 'node:net';
import type * as Grpc from '@grpc/grpc-js';
import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import type { ConnectedCaller } from '../access/caller.js';
import { RPC_CODES, RpcError, type Caller, type RpcMethod, type RpcService } from '../public/rpc.js';
import { loadSchema, type Schema } from './schema.js';
import { jsonTwinOf, LARGEST_MESSAGE_BYTES } from './wire.js';

// `import` would keep a scanner for the package's exports in memory too.
const grpc = createRequire(import.meta.url)('@grpc/grpc-js') as typeof Grpc;

const MOST_CALLS_PER_CONNECTION = 16;
const LARGEST_READ_ONLY_REQUEST_BYTES = 64 * 1024;
const LONGEST_ERROR_MESSAGE = 4000;
const CLOSING_GRACE_MS = 1000;

type UnaryCall = Grpc.ServerUnaryCall<never, object>;
type StreamCall = Grpc.ServerWritableStream<never, object>;
type Handler = Grpc.handleUnaryCall<never, object> | Grpc.handleServerStreamingCall<never, object>;

/**
 * Speaks gRPC on connections whose caller is already known. Each gets a grpc-js server of its own, whose
 * handlers close over that caller, so nothing in a request can bear on who is calling.
 */
export class RpcServer {
  private readonly services: readonly (RpcService & { schema: Schema })[];
  private readonly connections = new Map<Socket, Grpc.ConnectionInjector>();
  private readonly streams = new Set<AbortController>();

  constructor(
    services: readonly RpcService[],
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.services = services.map((service) => ({ ...service, schema: loadSchema(service) }));
  }

  serve(socket: Socket, caller: ConnectedCaller): void {
    if (socket.destroyed) return;
    const server = new grpc.Server({
      'grpc.enable_channelz': 0,
      'grpc.max_concurrent_streams': MOST_CALLS_PER_CONNECTION,
      'grpc.max_receive_message_length':
        caller.role() === 'admin' ? LARGEST_MESSAGE_BYTES : LARGEST_READ_ONLY_REQUEST_BYTES,
    });
    for (const { schema, methods } of this.services) {
      const handlers = Object.entries(methods).flatMap(([name, method]) => {
        const handler = this.handler(method, () => this.admit(caller, name, method));
        return [name, jsonTwinOf(name)].map((each) => [each, handler]);
      });
      server.addService(schema, Object.fromEntries(handlers) as Grpc.UntypedServiceImplementation);
    }
    const injector = server.createConnectionInjector(grpc.ServerCredentials.createInsecure());
    this.connections.set(socket, injector);
    socket.once('close', () => {
      this.connections.delete(socket);
      server.forceShutdown();
    });
    injector.injectConnection(socket);
    // It was kept paused, so that nothing was read before the caller was known.
    socket.resume();
  }

  /** Ends the streams, and gives the other calls a moment to send their replies. */
  async close(): Promise<void> {
    for (const stream of this.streams) stream.abort(new RpcError('UNAVAILABLE', 'the daemon is stopping'));
    const sockets = [...this.connections.keys()];
    const closed = sockets.map((socket) => once(socket, 'close').catch(() => undefined));
    for (const injector of this.connections.values()) injector.destroy();
    const timer = this.clock.after(CLOSING_GRACE_MS, () => sockets.forEach((socket) => socket.destroy()));
    await Promise.all(closed);
    timer.cancel();
  }

  private admit(
    { name, credentials, role: roleNow }: ConnectedCaller,
    methodName: string,
    method: RpcMethod,
  ): Caller {
    const role = roleNow();
    if (role === 'admin' || role === method.role) return { name, role, credentials };
    const has = role === undefined ? 'has no role' : `has the ${role} role`;
    throw new RpcError('PERMISSION_DENIED', `${name} ${has}, and ${methodName} needs ${method.role}`);
  }

  private handler(method: RpcMethod, admit: () => Caller): Handler {
    if ('stream' in method) return (call: StreamCall) => void this.runStream(method, admit, call);
    return (call: UnaryCall, reply: Grpc.sendUnaryData<object>) => {
      const gone = new AbortController();
      call.once('cancelled', () => gone.abort());
      const run = async (): Promise<object> =>
        method.call(call.request, { caller: admit(), signal: gone.signal });
      run().then(
        (message) => reply(null, message),
        (error: unknown) => reply(this.statusOf(error)),
      );
    };
  }

  private async runStream(
    method: Extract<RpcMethod, { stream: unknown }>,
    admit: () => Caller,
    call: StreamCall,
  ): Promise<void> {
    const ending = new AbortController();
    const { signal } = ending;
    const tooSlow = (): void =>
      ending.abort(new RpcError('DEADLINE_EXCEEDED', 'the reply was not read in time'));
    const timer = method.longestMs === undefined ? undefined : this.clock.after(method.longestMs, tooSlow);
    call.once('cancelled', () => ending.abort(new RpcError('CANCELLED', 'the caller has gone')));
    this.streams.add(ending);
    try {
      for await (const message of method.stream(call.request, { caller: admit(), signal })) {
        await send(call, message, signal);
        if (signal.aborted) break;
      }
      signal.throwIfAborted();
      call.end();
    } catch (error) {
      call.emit('error', this.statusOf(signal.aborted ? signal.reason : error));
    } finally {
      timer?.cancel();
      this.streams.delete(ending);
      ending.abort();
    }
  }

  private statusOf(error: unknown): Partial<Grpc.StatusObject> {
    const code = error instanceof RpcError ? error.code : 'INTERNAL';
    if (!(error instanceof RpcError)) this.log.error(`a call failed: ${errorMessage(error)}`);
    if (code === 'PERMISSION_DENIED') this.log.warn(`refused a call: ${errorMessage(error)}`);
    // The round trip mends half a surrogate pair, at which grpc-js would throw.
    const details = Buffer.from(errorMessage(error).slice(0, LONGEST_ERROR_MESSAGE)).toString();
    return { code: RPC_CODES.indexOf(code), details };
  }
}

/** Resolves once HTTP/2 has taken the message, which it does only while the caller reads. */
function send(call: StreamCall, message: object, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal.aborted) return resolve();
    const done = (): void => {
      signal.removeEventListener('abort', done);
      resolve();
    };
    signal.addEventListener('abort', done);
    call.write(message, done);
  });
}
