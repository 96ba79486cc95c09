import { randomInt } from 'node:crypto';
import type { ClientDuplexStream } from '@grpc/grpc-js';
import type { EtcdLeases } from '../model/pool.js';
import { errorMessage } from '../util/text.js';
import { EndpointFailover, type EtcdAccess } from './etcd-access.js';
import { EtcdConnection, loadEtcdApi, type GrpcCallback } from './etcd-connection.js';
import type { LeaseTerm__Output } from './generated/etcdserverpb/LeaseTerm.js';
import type { Listing__Output } from './generated/etcdserverpb/Listing.js';
import type { Operation } from './generated/etcdserverpb/Operation.js';
import type { Transaction } from './generated/etcdserverpb/Transaction.js';
import type { TransactionResult__Output } from './generated/etcdserverpb/TransactionResult.js';
import type { WatchNews__Output } from './generated/etcdserverpb/WatchNews.js';

/** etcd's default for --max-txn-ops. */
const MOST_OPERATIONS = 128;
/** Callers end a watch long before this. */
const LONGEST_WATCH_MS = 600_000;

/** A client of etcd's v3 API. Importing this module loads gRPC. */
export class EtcdClient implements EtcdLeases {
  private readonly api = loadEtcdApi();
  private readonly endpoints: EndpointFailover;
  private readonly connections = new Map<string, EtcdConnection>();
  private readonly closed = new AbortController();

  constructor(private readonly access: EtcdAccess) {
    this.endpoints = new EndpointFailover(access.endpoints);
  }

  /** The values below a folder, by the rest of their keys, as the cluster's majority has them. */
  async list(folder: string): Promise<{ values: Map<string, string>; revision: number }> {
    const { header, pairs } = await this.onAnyMember((member) =>
      member.call<Listing__Output>((...rest) => member.kv.range(rangeOf(folder), ...rest)),
    );
    const values = new Map(
      pairs.map(({ key, value }) => [key.toString().slice(folder.length), value.toString()]),
    );
    return { values, revision: header?.revision ?? 0 };
  }

  /** Resolves when a key below the folder changes after `revision`, that history is compacted, or `signal` aborts. */
  async changed(folder: string, revision: number, signal: AbortSignal): Promise<void> {
    const member = await this.connect(this.endpoints.preferred);
    await member.call<undefined>((metadata, options, reply) => {
      if (signal.aborted) return reply(null);
      const stream = member.watch.watch(metadata, options);
      const finish = endOnReply(stream, reply);
      signal.addEventListener('abort', () => finish(null), { once: true });
      stream.on('data', ({ events, compactRevision, canceled, cancelReason }: WatchNews__Output) => {
        if (events.length > 0 || compactRevision > 0) finish(null);
        else if (canceled) finish(new Error(`the watch was refused: ${cancelReason}`));
      });
      stream.write({ start: { ...rangeOf(folder), revision: revision + 1 } });
    }, LONGEST_WATCH_MS);
  }

  /** Up to 128 changes are made as one. */
  async write(put: ReadonlyMap<string, string>, remove: readonly string[]): Promise<void> {
    const operations: Operation[] = [
      ...[...put].map(([key, value]) => ({ put: { key: Buffer.from(key), value: Buffer.from(value) } })),
      ...[...new Set(remove)].map((key) => ({ remove: { key: Buffer.from(key) } })),
    ];
    for (let start = 0; start < operations.length; start += MOST_OPERATIONS) {
      await this.transact({ success: operations.slice(start, start + MOST_OPERATIONS) });
    }
  }

  async createIfAbsent(name: string, value: string, leaseId = 0): ReturnType<EtcdLeases['createIfAbsent']> {
    const key = Buffer.from(name);
    const { succeeded, results } = await this.transact({
      conditions: [{ key, version: 0 }],
      success: [{ put: { key, value: Buffer.from(value), lease: leaseId } }],
      failure: [{ read: { key } }],
    });
    if (succeeded) return { created: true, value, lease: leaseId };
    const holder = results[0]?.listing?.pairs[0];
    return { created: false, value: holder?.value.toString() ?? '', lease: holder?.lease ?? 0 };
  }

  grantLease(ttlSeconds: number): ReturnType<EtcdLeases['grantLease']> {
    return this.onAnyMember(async (member) => {
      // etcd's own choice would not fit a JavaScript number.
      const order = { id: randomInt(1, 2 ** 48), ttl: Math.ceil(ttlSeconds) };
      const { id, ttl } = await member.call<LeaseTerm__Output>((...rest) =>
        member.lease.leaseGrant(order, ...rest),
      );
      return { id, ttlMs: ttl * 1000 };
    });
  }

  async keepAlive(id: number): Promise<number> {
    const { ttl } = await this.onAnyMember((member) =>
      member.call<LeaseTerm__Output>((metadata, options, reply) => {
        const stream = member.lease.leaseKeepAlive(metadata, options);
        const finish = endOnReply(stream, reply);
        stream.on('data', (term: LeaseTerm__Output) => finish(null, term)).write({ id });
      }),
    );
    return Math.max(0, ttl) * 1000;
  }

  async revokeLease(id: number): Promise<void> {
    await this.onAnyMember((member) =>
      member
        .call((...rest) => member.lease.leaseRevoke({ id }, ...rest))
        .catch((error: unknown) => {
          if (!errorMessage(error).includes('lease not found')) throw error;
        }),
    );
  }

  close(): void {
    this.closed.abort(new Error('the connection to etcd is closed'));
    for (const connection of this.connections.values()) connection.close();
    this.connections.clear();
  }

  private transact(transaction: Transaction): Promise<TransactionResult__Output> {
    return this.onAnyMember((member) =>
      member.call<TransactionResult__Output>((...rest) => member.kv.txn(transaction, ...rest)),
    );
  }

  private onAnyMember<Result>(task: (member: EtcdConnection) => Promise<Result>): Promise<Result> {
    return this.endpoints.attempt(async (endpoint) => task(await this.connect(endpoint)), this.closed.signal);
  }

  private async connect(endpoint: string): Promise<EtcdConnection> {
    const known = this.connections.get(endpoint);
    if (known && !known.broken) return known;
    const opened = await EtcdConnection.open(this.api, endpoint, this.access);
    if (this.closed.signal.aborted || this.connections.get(endpoint) !== known) {
      opened.close();
      this.closed.signal.throwIfAborted();
      return this.connect(endpoint);
    }
    known?.close();
    this.connections.set(endpoint, opened);
    return opened;
  }
}

/** `folder` ends with a slash, and "0" is the character after that. */
function rangeOf(folder: string): { key: Buffer; end: Buffer } {
  return { key: Buffer.from(folder), end: Buffer.from(`${folder.slice(0, -1)}0`) };
}

/** Uses a stream for a single answer. */
function endOnReply<Sent, Received, Message>(
  stream: ClientDuplexStream<Sent, Received>,
  reply: GrpcCallback<Message>,
): GrpcCallback<Message> {
  const finish: GrpcCallback<Message> = (error, message) => {
    reply(error, message);
    stream.cancel();
  };
  stream.on('error', finish).on('end', () => finish(new Error('etcd ended the stream')));
  return finish;
}
