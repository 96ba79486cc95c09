import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { SavedState } from '../linux/saved-state.js';
import { familyOf, parseAddress } from '../model/address.js';
import type { PoolMember, PoolSpec, SrvTarget } from '../model/pool.js';
import { array, integer, number, object, optional, record, satisfying, string } from '../util/codec.js';
import type { Log } from '../util/log.js';
import { redactUrl } from '../util/text.js';
import { ENTRY_DEFAULTS, isRecord, readEntry } from './entry.js';
import { ETCD_POOL_STATE, type EtcdPoolState } from './source-etcd.js';
import type { GoodPool } from './update.js';

export interface SavedPool {
  /** Only for a person who reads the file. */
  readonly url: string;
  readonly confirmedAt: number;
  readonly members: readonly PoolMember[];
  readonly keptFor: GoodPool['keptFor'];
  readonly etcd?: EtcdPoolState | undefined;
}

type StoredMember = Readonly<Record<string, unknown>>;

const storedPool = object<
  Pick<SavedPool, 'confirmedAt' | 'keptFor' | 'etcd'> & { members: readonly StoredMember[] }
>({
  confirmedAt: number,
  members: array(satisfying('an object', isRecord)),
  keptFor: record(array(string)),
  etcd: optional(ETCD_POOL_STATE),
});

const storedSrv = optional(object<SrvTarget>({ target: string, priority: integer }));

/** The file that holds a source's last good pool. Its name does not depend on the login in the URL. */
export function savedPool(stateDir: string, { url, family }: PoolSpec, log: Log): SavedState<SavedPool> {
  const digest = createHash('sha256')
    .update(url.replace(/\/\/[^/]*@/, '//'))
    .digest('hex')
    .slice(0, 16);
  const readMember = (member: StoredMember): PoolMember => {
    const { host: written, address } = member;
    const { host, port, weight = ENTRY_DEFAULTS.weight, enabled = false } = readEntry(written, member);
    const valid =
      typeof address === 'string' && parseAddress(address) === address && familyOf(address) === family;
    const srv = storedSrv.decode(member.srv);
    return { host, port, weight, enabled, ...(srv && { srv }), address: valid ? address : undefined };
  };
  const read = (data: unknown): SavedPool => {
    const { confirmedAt, members, keptFor, etcd } = storedPool.decode(data);
    return {
      url: redactUrl(url),
      confirmedAt,
      members: members.map(readMember),
      keptFor,
      ...(etcd && { etcd }),
    };
  };
  const write = (pool: SavedPool): unknown => ({
    ...pool,
    etcd: pool.etcd && ETCD_POOL_STATE.encode(pool.etcd),
  });
  return new SavedState(
    join(stateDir, 'pools', `${digest}-ipv${family}.json`),
    { version: 1, read, write },
    log,
  );
}
