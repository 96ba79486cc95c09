/** `admin` may do all that `read-only` may, and change things. */
export type Role = 'read-only' | 'admin';

/** Who is calling, as the kernel or a certificate attests. Nothing in it comes from the request. */
export interface Caller {
  /** For the log: `alice`, `alice as root` or `deploy from 192.0.2.7`. */
  readonly name: string;
  readonly role: Role;
  /** Set for a caller on this machine. */
  readonly credentials?: PeerCredentials;
}

export interface RpcCall {
  readonly caller: Caller;
  /** Aborts when the caller has gone, or the server closes. */
  readonly signal: AbortSignal;
}

/** One service of a .proto file. The build copies the file into dist, and writes its types to `generated`. */
export interface RpcContract {
  /** Such as `new URL('control.proto', import.meta.url)`. */
  readonly proto: URL;
  /** With its package, such as `ballast.v1.Control`. */
  readonly service: string;
}

/**
 * `role` is the least that a caller needs. A request arrives as the generated `NAME__Output` type.
 * A stream is asked for its next message only once the caller has taken the last.
 */
export type RpcMethod =
  | { readonly role: Role; call(request: never, call: RpcCall): Promise<object> | object }
  | {
      readonly role: Role;
      /** For a stream that holds memory while it waits: when to give up on a caller who does not read. */
      readonly longestMs?: number;
      stream(request: never, call: RpcCall): AsyncIterable<object>;
    };

/** What the control server serves. Methods go by their names in the .proto. */
export interface RpcService extends RpcContract {
  readonly methods: Readonly<Record<string, RpcMethod>>;
}

/** gRPC's status codes, in the order of their numbers. */
export const RPC_CODES = [
  ...(['OK', 'CANCELLED', 'UNKNOWN', 'INVALID_ARGUMENT', 'DEADLINE_EXCEEDED', 'NOT_FOUND'] as const),
  ...(['ALREADY_EXISTS', 'PERMISSION_DENIED', 'RESOURCE_EXHAUSTED', 'FAILED_PRECONDITION'] as const),
  ...(['ABORTED', 'OUT_OF_RANGE', 'UNIMPLEMENTED', 'INTERNAL', 'UNAVAILABLE', 'DATA_LOSS'] as const),
  'UNAUTHENTICATED',
] as const;

export type RpcCode = (typeof RPC_CODES)[number];

/** A method throws this to refuse a call, and the client rejects with the same. */
export class RpcError extends Error {
  constructor(
    readonly code: RpcCode,
    message: string,
  ) {
    super(message);
  }
}

export interface RpcOptions {
  /** A call has 60 s unless this says otherwise, and a stream has no end. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

/** A client's connection to one service. Replies arrive as the generated `NAME__Output` types. */
export interface RpcChannel {
  call<Reply>(method: string, request: object, options?: RpcOptions): Promise<Reply>;
  /** Leaving the loop cancels the call. */
  stream<Reply>(method: string, request: object, options?: RpcOptions): AsyncIterable<Reply>;
  close(): void;
}

/** The process at the other end of a Unix socket, as the kernel saw it connect. */
export interface PeerCredentials {
  readonly pid: number;
  readonly uid: number;
  /** The primary group, and the supplementary ones. */
  readonly gids: readonly number[];
}
