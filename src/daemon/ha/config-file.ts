import { NOTHING_STORED, type StoredConfig } from '../../cluster/manager/revision.js';
import { readStoredConfig, writeStoredConfig } from '../../cluster/manager/wire.js';
import { SavedState } from '../../linux/saved-state.js';
import type { Log } from '../../util/log.js';

/** config.json: this node's copy of the cluster's configuration. */
export class ClusterConfigFile {
  /** It holds the encoded form, as it writes its last value again if the file is deleted. */
  private readonly file: SavedState<unknown>;

  constructor(path: string, log: Log) {
    this.file = new SavedState(
      path,
      { version: 1, read: (data) => writeStoredConfig(readStoredConfig(data)) },
      log,
    );
  }

  async load(): Promise<StoredConfig> {
    const data = await this.file.load();
    return data === undefined ? NOTHING_STORED : readStoredConfig(data);
  }

  save(stored: StoredConfig): Promise<void> {
    return this.file.save(writeStoredConfig(stored));
  }
}
