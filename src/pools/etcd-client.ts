import { randomInt } from 'node:crypto';
import { lookup } from 'node:dns/promises';
import type { ClientDuplexStream } from '@grpc/grpc-js';
import { systemClock } from '../linux/clock.js';
import type { EtcdLeases } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { EtcdAccess } from './etcd-access.js';
import { EtcdConnection, loadEtcdApi, UnansweredCall, type GrpcCallback } from './etcd-connection.js';
import { EndpointFailover, memberKey, type EtcdMember } from './etcd-failover.js';
import type { KeyListing } from './etcd-history.js';
import { LoginBackoff } from './etcd-login-backoff.js';
import type { LeaseResponse__Output } from './generated/etcdserverpb/LeaseResponse.js';
import type { RangeRequest } from './generated/etcdserverpb/RangeRequest.js';
import type { RangeResponse__Output } from './generated/etcdserverpb/RangeResponse.js';
import type { TxnRequest } from './generated/etcdserverpb/TxnRequest.js';
import type { TxnResponse__Output } from './generated/etcdserverpb/TxnResponse.js';
import type { WatchResponse__Output } from './generated/etcdserverpb/WatchResponse.js';
import type { EtcdFolder } from './source-etcd.js';

/** etcd's default for --max-txn-ops. */
export const MOST_KEYS_IN_A_WRITE = 128;
/** Callers end a watch long before this. */
const LONGEST_WATCH_MS = 600_000;

/** A client of etcd's v3 API. Importing this module loads gRPC. */
export class EtcdClient implements EtcdLeases {
  private readonly api = loadEtcdApi();
  private readonly failover: EndpointFailover;
  private readonly logins: LoginBackoff;
  private readonly connections = new Map<string, EtcdConnection>();
  private readonly closed = new AbortController();

  constructor(
    private readonly access: EtcdAccess,
    clock: Clock = systemClock,
  ) {
    this.failover = new EndpointFailover(access.endpoints, clock, systemLookup);
    this.logins = new LoginBackoff(clock);
  }

  /** The keys that begin with `prefix`, as the cluster's majority has them. `nameOf` renames each, or drops it. */
  async list(prefix: string, nameOf = (key: string): string | undefined => key): Promise<KeyListing> {
    const { header, kvs } = await this.range(rangeOf(prefix));
    const [values, modRevisions] = [new Map<string, string>(), new Map<string, number>()];
    for (const { key, value, modRevision } of kvs) {
      const name = nameOf(key.toString());
      if (name === undefined) continue;
      values.set(name, value.toString());
      modRevisions.set(name, modRevision);
    }
    return { clusterId: String(header?.clusterId), revision: header?.revision ?? 0, values, modRevisions };
  }

  /** A key's modRevision as of `revision`: 0 if it did not exist, and undefined if that history is compacted. */
  async modRevisionAt(key: string, revision: number): Promise<number | undefined> {
    try {
      const { kvs } = await this.range({ key: Buffer.from(key), revision });
      return kvs[0]?.modRevision ?? 0;
    } catch (error) {
      if (errorMessage(error).includes('has been compacted')) return undefined;
      throw error;
    }
  }

  /** Resolves when a key with the prefix changes after `revision`, that history is compacted, or `signal` aborts. */
  async changed(prefix: string, revision: number, signal: AbortSignal): Promise<void> {
    const { preferred } = this.failover;
    if (!preferred) throw new Error('no member has answered yet');
    const connection = await this.connect(preferred);
    await connection.call<undefined>((metadata, options, reply) => {
      if (signal.aborted) return reply(null);
      const stream = connection.watch.watch(metadata, options);
      const finish = endOnReply(stream, reply);
      signal.addEventListener('abort', () => finish(null), { once: true });
      stream.on('data', ({ events, compactRevision, canceled, cancelReason }: WatchResponse__Output) => {
        if (events.length > 0 || compactRevision > 0) finish(null);
        else if (canceled) finish(new Error(`the watch was refused: ${cancelReason}`));
      });
      stream.write({ createRequest: { ...rangeOf(prefix), startRevision: revision + 1 } });
    }, LONGEST_WATCH_MS);
  }

  /** Keys in folders further down are left out, as they belong to other pools. */
  folder(path: string): EtcdFolder {
    const nameOf = (key: string): string | undefined => {
      const name = key.slice(path.length);
      return name === '' || name.includes('/') ? undefined : name;
    };
    return {
      endpoints: this.access.endpoints,
      list: () => this.list(path, nameOf),
      history: (name, revision) => this.modRevisionAt(path + name, revision),
      changed: (revision, signal) => this.changed(path, revision, signal),
    };
  }

  /**
   * Puts keys, and deletes those without a value, in one transaction. Resolves to its revision, or to undefined if the
   * key of `condition` has another modRevision. Rejects with an `UnansweredCall` if it may have been, or may yet be,
   * committed.
   */
  async write(
    changes: ReadonlyMap<string, string | undefined>,
    condition?: { readonly key: string; readonly modRevision: number },
  ): Promise<number | undefined> {
    const { succeeded, header } = await this.transact({
      compare: condition
        ? [{ target: 'MOD', key: Buffer.from(condition.key), modRevision: condition.modRevision }]
        : [],
      success: [...changes].map(([name, value]) => {
        const key = Buffer.from(name);
        return value === undefined ? { deleteRange: { key } } : { put: { key, value: Buffer.from(value) } };
      }),
    });
    return succeeded ? header?.revision : undefined;
  }

  async createIfAbsent(name: string, value: string, leaseId = 0): ReturnType<EtcdLeases['createIfAbsent']> {
    const key = Buffer.from(name);
    const { succeeded, responses } = await this.transact({
      compare: [{ target: 'VERSION', key, version: 0 }],
      success: [{ put: { key, value: Buffer.from(value), lease: leaseId } }],
      failure: [{ range: { key } }],
    });
    if (succeeded) return { created: true, value, lease: leaseId };
    const holder = responses[0]?.range?.kvs[0];
    return { created: false, value: holder?.value.toString() ?? '', lease: holder?.lease ?? 0 };
  }

  grantLease(ttlSeconds: number): ReturnType<EtcdLeases['grantLease']> {
    return this.onAnyMember(async (connection) => {
      // etcd's own choice would not fit a JavaScript number.
      const request = { id: randomInt(1, 2 ** 48), ttl: Math.ceil(ttlSeconds) };
      const { id, ttl } = await connection.call<LeaseResponse__Output>((...rest) =>
        connection.lease.leaseGrant(request, ...rest),
      );
      return { id, ttlMs: ttl * 1000 };
    });
  }

  async keepAlive(id: number): Promise<number> {
    const { ttl } = await this.onAnyMember((connection) =>
      connection.call<LeaseResponse__Output>((metadata, options, reply) => {
        const stream = connection.lease.leaseKeepAlive(metadata, options);
        const finish = endOnReply(stream, reply);
        stream.on('data', (response: LeaseResponse__Output) => finish(null, response)).write({ id });
      }),
    );
    return Math.max(0, ttl) * 1000;
  }

  async revokeLease(id: number): Promise<void> {
    await this.onAnyMember((connection) =>
      connection
        .call((...rest) => connection.lease.leaseRevoke({ id }, ...rest))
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

  private range(request: RangeRequest): Promise<RangeResponse__Output> {
    return this.onAnyMember((connection) =>
      connection.call<RangeResponse__Output>((...rest) => connection.kv.range(request, ...rest)),
    );
  }

  private async transact(request: TxnRequest): Promise<TxnResponse__Output> {
    const failures: unknown[] = [];
    try {
      return await this.onAnyMember((connection) =>
        connection
          .call<TxnResponse__Output>((...rest) => connection.kv.txn(request, ...rest))
          .catch((error: unknown) => {
            failures.push(error);
            throw error;
          }),
      );
    } catch (error) {
      const mayCommit = failures.some((failure) => failure instanceof UnansweredCall);
      throw mayCommit ? new UnansweredCall(errorMessage(error)) : error;
    }
  }

  private onAnyMember<Result>(task: (connection: EtcdConnection) => Promise<Result>): Promise<Result> {
    return this.failover.attempt(async (member) => task(await this.connect(member)), this.closed.signal);
  }

  private async connect(member: EtcdMember): Promise<EtcdConnection> {
    const key = memberKey(member);
    const known = this.connections.get(key);
    if (known && !known.broken) return known;
    const opened = await EtcdConnection.open(this.api, member, this.access, this.logins);
    // Another call may have connected, or the client been closed, while the certificates were read.
    if (this.closed.signal.aborted || this.connections.get(key) !== known) {
      opened.close();
      this.closed.signal.throwIfAborted();
      return this.connect(member);
    }
    // This includes those to addresses that a name no longer has, which gRPC would go on retrying.
    for (const [otherKey, other] of this.connections) {
      if (other.broken && this.connections.delete(otherKey)) other.close();
    }
    this.connections.set(key, opened);
    return opened;
  }
}

/** Asks getaddrinfo, as gRPC itself would. */
async function systemLookup(host: string): Promise<string[]> {
  try {
    return [...new Set((await lookup(host, { all: true })).map(({ address }) => address))];
  } catch (error) {
    throw new Error(`cannot resolve ${host}: ${errorCode(error) ?? errorMessage(error)}`, { cause: error });
  }
}

/** The range ends at the first key after those with the prefix, whose last character must be ASCII. */
function rangeOf(prefix: string): { key: Buffer; rangeEnd: Buffer } {
  const next = String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1);
  return { key: Buffer.from(prefix), rangeEnd: Buffer.from(prefix.slice(0, -1) + next) };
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
