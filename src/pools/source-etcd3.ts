import type { EtcdClient } from './etcd-client.js';
import type { Source } from './follow.js';

/** The values below a folder in etcd's v3 API, by the rest of their keys. */
export function etcdFolder(client: EtcdClient, folder: string): Source<ReadonlyMap<string, string>> {
  let lastRevision = 0;
  return {
    async read() {
      const { values, revision } = await client.list(folder);
      lastRevision = revision;
      return values;
    },
    changed: (signal) => client.changed(folder, lastRevision, signal),
  };
}
