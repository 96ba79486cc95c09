import type { EtcdSettings, PoolMember, PoolSources, PoolSpec, PoolWatch, Resolver } from '../model/pool.js';
import type { Clock } from '../util/clock.js';
import { loadModule } from '../util/load-module.js';
import { logAbout, type Log } from '../util/log.js';
import { errorMessage, redactUrl } from '../util/text.js';
import { accessFor } from './etcd-access.js';
import type * as Etcd3 from './etcd-client.js';
import type * as Etcd2 from './etcd2-folder.js';
import { PoolFeed, type PoolSource } from './feed.js';
import { parsePoolUrl, type EtcdLocation } from './public/pool-url.js';
import { updatePool } from './update.js';
import { savedPool } from './saved-pool.js';
import { DnsSource } from './source-dns.js';
import { EtcdSource } from './source-etcd.js';
import { FileSource } from './source-file.js';
import type * as Http from './source-http.js';

export interface PoolSourceDependencies {
  readonly clock: Clock;
  readonly log: Log;
  readonly resolver: Resolver;
  /** Where the last good pools are saved. Undefined for a command that saves nothing. */
  readonly stateDir: string | undefined;
  readonly etcd: EtcdSettings | undefined;
}

type PoolListener = (members: readonly PoolMember[]) => void;

interface SharedFeed {
  readonly feed: PoolFeed;
  readonly listeners: Set<PoolListener>;
  /** The listeners whose service has no server up. */
  readonly inOutage: Set<PoolListener>;
}

export function createPoolSources(dependencies: PoolSourceDependencies): PoolSources {
  return new Pools(dependencies);
}

/** Services with the same spec share a feed, and pools in the same etcd a connection. */
class Pools implements PoolSources {
  private readonly feeds = new Map<string, SharedFeed>();
  private readonly etcdClients = new Map<string, Etcd3.EtcdClient>();
  private lastSaves: Promise<unknown> = Promise.resolve();
  private closed = false;

  constructor(private readonly dependencies: PoolSourceDependencies) {}

  watch(spec: PoolSpec, onPool: PoolListener): PoolWatch {
    const key = JSON.stringify([spec.url, spec.family, spec.guard]);
    const shared = this.feeds.get(key) ?? this.startFeed(spec);
    this.feeds.set(key, shared);
    const { feed, listeners, inOutage } = shared;
    let last: readonly PoolMember[] | undefined;
    const listener: PoolListener = (members) => {
      if (members !== last) onPool((last = members));
    };
    listeners.add(listener);
    queueMicrotask(() => {
      if (feed.members && listeners.has(listener)) listener(feed.members);
    });
    const setOutage = (active: boolean): void => {
      inOutage[active ? 'add' : 'delete'](listener);
      feed.setOutage(inOutage.size > 0);
    };
    return {
      health: () => feed.health(),
      setOutage,
      stop: () => {
        setOutage(false);
        if (listeners.delete(listener) && listeners.size === 0) this.stopFeed(key);
      },
    };
  }

  async once(spec: PoolSpec): Promise<readonly PoolMember[]> {
    const source = await this.open(spec);
    const snapshot = await source.read(new AbortController().signal).finally(() => source.close?.());
    const { pool, entryProblem } = updatePool(undefined, snapshot);
    const log = this.logFor(spec);
    if (entryProblem !== undefined) log.error(entryProblem);
    return Promise.all(
      pool.entries.map(async (entry) => {
        const answer = await this.dependencies.resolver
          .resolve(entry.host, spec.family)
          .catch((error: unknown) => log.error(`cannot resolve ${entry.host}: ${errorMessage(error)}`));
        return { ...entry, address: answer?.addresses[0] };
      }),
    );
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const key of this.feeds.keys()) this.stopFeed(key);
    for (const client of this.etcdClients.values()) client.close();
    await this.lastSaves;
  }

  private startFeed(spec: PoolSpec): SharedFeed {
    const { clock, resolver, stateDir } = this.dependencies;
    const log = this.logFor(spec);
    const file = stateDir === undefined ? undefined : savedPool(stateDir, spec, log);
    const listeners = new Set<PoolListener>();
    const openSource = (): Promise<PoolSource> => this.open(spec).catch(unreadable);
    const feed = new PoolFeed(spec, { clock, log, resolver, openSource, file }, (members) => {
      for (const listener of listeners) listener(members);
    });
    void feed.start(this.lastSaves);
    return { feed, listeners, inOutage: new Set() };
  }

  private stopFeed(key: string): void {
    const stopped = this.feeds.get(key)?.feed.stop();
    this.feeds.delete(key);
    this.lastSaves = Promise.all([this.lastSaves, stopped]).then(() => undefined);
  }

  private logFor({ url }: Pick<PoolSpec, 'url'>): Log {
    return logAbout(redactUrl(url), this.dependencies.log);
  }

  /** undici and gRPC are large, so they load only for a pool that needs them. */
  private async open({ url, family }: PoolSpec): Promise<PoolSource> {
    const { clock, resolver, etcd } = this.dependencies;
    const location = parsePoolUrl(url);
    switch (location.kind) {
      case 'file':
        return new FileSource(location.path, clock);
      case 'http':
        return new (await loadModule<typeof Http>('./source-http.js', import.meta.url)).HttpSource(
          location,
          clock,
          resolver,
        );
      case 'dns':
      case 'dns+srv':
        return new DnsSource(location, family, clock, resolver);
      case 'etcd2': {
        const { Etcd2Folder } = await loadModule<typeof Etcd2>('./etcd2-folder.js', import.meta.url);
        const folder = new Etcd2Folder(accessFor(location, etcd), location.folder, clock, resolver);
        return new EtcdSource(folder, clock, this.logFor({ url }));
      }
      case 'etcd3': {
        const client = await this.etcdClient(location);
        return new EtcdSource(client.folder(location.folder), clock, this.logFor({ url }));
      }
    }
  }

  private async etcdClient(location: EtcdLocation): Promise<Etcd3.EtcdClient> {
    const access = accessFor(location, this.dependencies.etcd);
    const { EtcdClient } = await loadModule<typeof Etcd3>('./etcd-client.js', import.meta.url);
    if (this.closed) throw new Error('the pools are closed');
    const key = JSON.stringify(access);
    const client = this.etcdClients.get(key) ?? new EtcdClient(access, this.dependencies.clock);
    this.etcdClients.set(key, client);
    return client;
  }
}

/** Stands in for a source that could not be opened. Every read rejects with the cause. */
function unreadable(cause: unknown): PoolSource {
  const fail = (): Promise<never> => Promise.reject(new Error(errorMessage(cause)));
  return { read: fail, changed: fail };
}
