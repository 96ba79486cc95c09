// PLACEHOLDER: its owner replaces this file.
import type { ResourceManager } from '../../model/resource-manager.js';
import type { ConnectionFlags } from '../client/connect.js';

export async function connectManager(_flags: ConnectionFlags): Promise<ResourceManager> {
  throw new Error('not written yet');
}
