import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { SavedState } from '../linux/saved-state.js';
import { familyOf, parseAddress } from '../model/address.js';
import type { Log } from '../model/log.js';
import type { PoolMember, PoolSpec } from '../model/pool.js';
import { redactUrl } from '../model/text.js';
import { ENTRY_DEFAULTS, isRecord, readEntry } from './entry.js';
import type { GoodPool } from './revise.js';

export interface SavedPool {
  /** For whoever reads the file. */
  readonly url: string;
  readonly confirmedAt: number;
  readonly members: readonly PoolMember[];
  readonly keptFor: GoodPool['keptFor'];
}

/** The file that holds a source's last good pool. A new password in the URL leads to the same one. */
export function savedPool(stateDir: string, { url, family }: PoolSpec, log: Log): SavedState<SavedPool> {
  const digest = createHash('sha256')
    .update(url.replace(/\/\/[^/]*@/, '//'))
    .digest('hex')
    .slice(0, 16);
  const readMember = (member: unknown): PoolMember => {
    const { host: written, address } = isRecord(member) ? member : {};
    const { host, port, weight = ENTRY_DEFAULTS.weight, enabled = false } = readEntry(written, member);
    const valid =
      typeof address === 'string' && parseAddress(address) === address && familyOf(address) === family;
    return { host, port, weight, enabled, address: valid ? address : undefined };
  };
  const read = (data: unknown): SavedPool => {
    const { confirmedAt, members, keptFor } = isRecord(data) ? data : {};
    const hasLists =
      Array.isArray(members) && isRecord(keptFor) && Object.values(keptFor).every(Array.isArray);
    if (!hasLists || typeof confirmedAt !== 'number') throw new Error('it is not a pool');
    return {
      url: redactUrl(url),
      confirmedAt,
      members: members.map(readMember),
      keptFor: keptFor as GoodPool['keptFor'],
    };
  };
  return new SavedState(join(stateDir, 'pools', `${digest}-ipv${family}.json`), { version: 1, read }, log);
}
