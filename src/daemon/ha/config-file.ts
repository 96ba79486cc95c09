import { NOTHING_STORED, type StoredConfig } from '../../cluster/manager/revision.js';
import { readStoredConfig, writeStoredConfig } from '../../cluster/manager/wire.js';
import { place } from '../../cluster/placement/place.js';
import { validateConfig } from '../../cluster/placement/validate.js';
import type { NodeState } from '../../cluster/public/resource-state.js';
import { SavedState } from '../../linux/saved-state.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';

/** config.json: this node's copy of the cluster's configuration. */
export class ClusterConfigFile {
  /** It holds the encoded form, as it writes its last value again if the file is deleted. */
  private readonly file: SavedState<unknown>;

  constructor(
    path: string,
    private readonly log: Log,
  ) {
    this.file = new SavedState(
      path,
      { version: 1, read: (data) => writeStoredConfig(readUsable(data)) },
      log,
    );
  }

  /** A file that cannot be read stays in place, so a restart does not mistake the node for a new one. */
  async load(): Promise<StoredConfig> {
    try {
      const data = await this.file.loadOrReject();
      return data === undefined ? NOTHING_STORED : readStoredConfig(data);
    } catch (error) {
      const unreadable = `${this.file.path}: ${errorMessage(error)}`;
      this.log.error(`cannot read ${unreadable}`);
      return { ...NOTHING_STORED, unreadable };
    }
  }

  save(stored: StoredConfig): Promise<void> {
    return this.file.save(writeStoredConfig(stored));
  }
}

/** The codec does not look into constraints, operations and the like, so this tries whether they can be worked with. */
function readUsable(data: unknown): StoredConfig {
  const stored = readStoredConfig(data);
  const { config } = stored.revision;
  try {
    // What it finds fault with stays in force, as another release may have accepted it.
    validateConfig(config);
    const nodes = config.nodes.map(({ name }): NodeState => ({
      name,
      presence: 'online',
      attributes: {},
      resources: [],
    }));
    place(config, { quorate: true, nodes }, Date.now());
  } catch {
    throw new Error('it is not the configuration of a cluster: a part of it is incomplete');
  }
  return stored;
}
