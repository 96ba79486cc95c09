// The layout of the shared overrides in etcd. Each value is `{"version": 1, "data": ...}`.
import { isDeepStrictEqual } from 'node:util';
import { OVERRIDE, overrideKey, type Override } from '../model/override.js';
import { array, formatEnvelope, number, object, parseEnvelope, string, type Codec } from '../util/codec.js';
import { errorMessage } from '../util/text.js';
import { MOST_KEYS_IN_A_WRITE, type EtcdClient } from './etcd-client.js';
import { findDataLoss, OLDER_DATA, type Checkpoint, type KeyListing } from './etcd-history.js';

const FORMAT_VERSION = 1;

/** One key of a write is the state key. */
export const MOST_CHANGES_IN_A_WRITE = MOST_KEYS_IN_A_WRITE - 1;

/** By `overrideKey`. Undefined lifts the override. */
export type OverrideChanges = ReadonlyMap<string, Override | undefined>;

/** The value of the state key, which is rewritten with every change of the overrides. */
export interface SharedState {
  /** It rises each time that a director recovers from a loss of data, which makes the others do so too. */
  readonly epoch: number;
  readonly lifted: readonly string[];
}

const SHARED_STATE = object<SharedState>({ epoch: number, lifted: array(string) });

export interface OverrideListing {
  readonly keys: KeyListing;
  readonly overrides: ReadonlyMap<string, Override>;
  /** The `overrideKey`s whose values are not valid. */
  readonly unreadable: readonly string[];
  readonly state: SharedState | undefined;
  /** The state key's modRevision, or 0 if it is missing. Undefined if etcd's user is not allowed to read it. */
  readonly stateRevision: number | undefined;
}

export class OverrideKeys {
  readonly folder: string;
  /** It lies outside the folder, where the first release would report it as an unreadable override. */
  private readonly stateKey: string;
  private readonly commonPrefix: string;

  constructor(
    private readonly client: EtcdClient,
    prefix: string,
  ) {
    this.commonPrefix = `${prefix}overrides`;
    this.folder = `${this.commonPrefix}/`;
    this.stateKey = `${this.commonPrefix}.state`;
  }

  async list(): Promise<OverrideListing> {
    const { client, folder, stateKey } = this;
    const ownKey = (key: string): string | undefined =>
      key === stateKey || key.startsWith(folder) ? key : undefined;
    let keys: KeyListing;
    let stateRevision: number | undefined;
    try {
      keys = await client.list(this.commonPrefix, ownKey);
      stateRevision = keys.modRevisions.get(stateKey) ?? 0;
    } catch (error) {
      // A role for the folder alone was enough for the first release.
      if (!errorMessage(error).includes('permission denied')) throw error;
      keys = await client.list(folder);
    }
    const overrides = new Map<string, Override>();
    const unreadable: string[] = [];
    for (const [key, text] of keys.values) {
      if (key === stateKey) continue;
      const name = key.slice(folder.length);
      const override = decode(OVERRIDE, text);
      // Under another key it could never be lifted.
      if (override && overrideKey(override) === name) overrides.set(name, override);
      else unreadable.push(name);
    }
    const state = decode(SHARED_STATE, keys.values.get(stateKey) ?? '');
    return { keys, overrides, unreadable, state, stateRevision };
  }

  /** Why etcd cannot have reached this listing by edits, or undefined. */
  async findDataLoss(
    before: Checkpoint,
    { keys, stateRevision }: OverrideListing,
  ): Promise<string | undefined> {
    const history = (key: string, revision: number): Promise<number | undefined> =>
      key === this.stateKey && stateRevision === undefined
        ? Promise.resolve(undefined)
        : this.client.modRevisionAt(key, revision);
    const loss = await findDataLoss(before, keys, history);
    if (loss !== undefined || stateRevision !== 0 || !before.modRevisions.has(this.stateKey)) return loss;
    // No director deletes the state key, so it was lost unless the history shows that somebody else did.
    const lastSeenAt = Math.max(before.revision, before.modRevisions.get(this.stateKey) ?? 0);
    return (await history(this.stateKey, lastSeenAt)) ? undefined : OLDER_DATA;
  }

  /** Whether the overrides were changed without the state key, as the first release and etcdctl do. */
  isStateBehind(before: Checkpoint | undefined, { keys, stateRevision = 0 }: OverrideListing): boolean {
    const known = before?.modRevisions ?? new Map<string, number>();
    if (isDeepStrictEqual(known, keys.modRevisions)) return false;
    return (
      stateRevision === (known.get(this.stateKey) ?? 0) ||
      [...keys.modRevisions.values()].some((modRevision) => modRevision > stateRevision)
    );
  }

  /**
   * Commits the changes and the state together, unless the state key has been written since `base` was read. That
   * condition also keeps a write that timed out from being committed after a later one. Resolves to the listing as
   * it is afterwards, or to undefined if the condition failed.
   */
  async write(
    base: OverrideListing,
    changes: OverrideChanges,
    state: SharedState,
  ): Promise<OverrideListing | undefined> {
    const writes = new Map(
      [...changes].map(([name, override]) => [this.folder + name, override && encode(OVERRIDE, override)]),
    );
    const condition =
      base.stateRevision === undefined ? undefined : { key: this.stateKey, modRevision: base.stateRevision };
    if (condition) writes.set(this.stateKey, encode(SHARED_STATE, state));
    const revision = await this.client.write(writes, condition);
    if (revision === undefined) return undefined;
    const revisions = new Map(
      [...writes].map(([key, text]) => [key, text === undefined ? undefined : revision]),
    );
    return {
      keys: {
        ...base.keys,
        values: withChanges(base.keys.values, writes),
        modRevisions: withChanges(base.keys.modRevisions, revisions),
      },
      overrides: withChanges(base.overrides, changes),
      unreadable: base.unreadable.filter((name) => !changes.has(name)),
      state: condition && state,
      stateRevision: condition && revision,
    };
  }
}

export function withChanges<Value>(
  map: ReadonlyMap<string, Value>,
  changes: ReadonlyMap<string, Value | undefined>,
): Map<string, Value> {
  const changed = new Map(map);
  for (const [key, value] of changes) {
    if (value === undefined) changed.delete(key);
    else changed.set(key, value);
  }
  return changed;
}

function encode<Value>(codec: Codec<Value>, value: Value): string {
  return formatEnvelope(FORMAT_VERSION, codec.encode(value));
}

function decode<Value>(codec: Codec<Value>, text: string): Value | undefined {
  try {
    const { version, data } = parseEnvelope(text);
    return version === FORMAT_VERSION ? codec.decode(data) : undefined;
  } catch {
    return undefined;
  }
}
