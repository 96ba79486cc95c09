import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../linux/files.js';
import { SavedState } from '../linux/saved-state.js';
import type { Log } from '../util/log.js';
import { TaskQueue } from '../util/task-queue.js';
import { errorMessage } from '../util/text.js';
import { isNodeName, MOST_NODES, type HaConfig } from './public/ha-files.js';

const UUID_BYTES = 16;
const HIGHEST_GENERATION = 2 ** 48;

interface SavedIdentity {
  readonly generation: number;
  /** The nodes that came by autojoin. */
  readonly joined: readonly string[];
}

export interface IdentityOptions {
  readonly node: string;
  readonly config: HaConfig;
  readonly stateDir: string;
  /** Where a real Heartbeat on this machine kept its state. */
  readonly heartbeatDir: string;
  readonly wallTime: number;
  readonly log: Log;
}

/** What a node keeps across restarts: its generation, its UUID and the nodes that came by autojoin. */
export class Identity {
  generation = 0;
  uuid: Uint8Array | undefined;
  /** Those of ha.cf, this one, and those that have joined. */
  nodes: readonly string[] = [];
  private readonly file: SavedState<SavedIdentity>;
  private readonly inheritedPath: string;
  private inherits = false;
  private config: HaConfig;
  private readonly writes = new TaskQueue();

  private constructor(private readonly options: IdentityOptions) {
    this.file = new SavedState(join(options.stateDir, 'heartbeat.json'), { version: 1, read }, options.log);
    this.config = options.config;
    this.inheritedPath = join(options.heartbeatDir, 'hb_generation');
  }

  /** Begins a generation above all that are on record. It is also above the time, in case the record was lost. */
  static async begin(options: IdentityOptions): Promise<Identity> {
    const { node, config, heartbeatDir, wallTime } = options;
    const identity = new Identity(options);
    const saved = await identity.file.load();
    const inherited = /^\s*(\d{1,14})\s/.exec(
      await readFile(identity.inheritedPath, 'latin1').catch(() => ''),
    )?.[1];
    identity.inherits = inherited !== undefined;
    const joined = config.autojoin === 'none' ? [] : (saved?.joined ?? []);
    identity.nodes = [...new Set([node, ...config.nodes, ...joined])].slice(0, MOST_NODES).sort();
    const uuid =
      config.uuidFrom === 'nodename'
        ? Buffer.from(node.padEnd(UUID_BYTES, '\0').slice(0, UUID_BYTES))
        : await readFile(join(heartbeatDir, 'hb_uuid')).catch(() => undefined);
    identity.uuid = uuid?.length === UUID_BYTES ? Uint8Array.from(uuid) : undefined;
    await identity.raise(
      1 + Math.max(saved?.generation ?? 0, Number(inherited ?? 0), Math.floor(wallTime / 1000)),
    );
    return identity;
  }

  /** Never rejects. */
  raise(generation: number): Promise<void> {
    this.generation = generation;
    return this.save();
  }

  addNode(node: string): void {
    if (this.config.autojoin === 'none' || this.nodes.includes(node)) return;
    this.nodes = [...this.nodes, node].sort();
    void this.save();
  }

  /** Takes the nodes of a new ha.cf, and keeps those that came by autojoin unless they are `forgotten`. */
  relist(config: HaConfig, forgotten?: string): void {
    const joined = this.nodes.filter((name) => name !== forgotten && !this.config.nodes.includes(name));
    this.config = config;
    this.nodes = [...new Set([this.options.node, ...config.nodes, ...joined])].slice(0, MOST_NODES).sort();
    if (config.autojoin !== 'none') void this.save();
  }

  /** Resolves once all is on disk. */
  settled(): Promise<void> {
    return this.writes.idle();
  }

  private save(): Promise<void> {
    const { config } = this;
    const { node, log } = this.options;
    if (config.generationFrom === 'time' && config.autojoin === 'none') return this.writes.idle();
    const write = async (): Promise<void> => {
      const { generation } = this;
      const joined = this.nodes.filter((name) => name !== node && !config.nodes.includes(name));
      await this.file.save({ generation, joined });
      // If this machine goes back to Heartbeat with an older generation, the other node drops its packets as replays.
      if (this.inherits) await writeAtomically(this.inheritedPath, `${generation}\n`, 0o644);
    };
    const logFailure = (error: unknown): void =>
      log.warn(`cannot save the generation: ${errorMessage(error)}`);
    return this.writes.run(() => write().catch(logFailure));
  }
}

function read(data: unknown): SavedIdentity {
  const { generation, joined } = (data ?? {}) as Partial<Record<keyof SavedIdentity, unknown>>;
  const isName = (name: unknown): name is string => typeof name === 'string' && isNodeName(name);
  if (typeof generation !== 'number' || !Number.isInteger(generation) || generation > HIGHEST_GENERATION) {
    throw new Error('it has no generation');
  }
  if (!Array.isArray(joined) || !joined.every(isName)) throw new Error('it has no list of nodes');
  return { generation, joined };
}
