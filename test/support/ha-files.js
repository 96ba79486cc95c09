import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './process.js';

export const AUTHKEYS = 'auth 1\n1 sha256 a-key-for-tests-only\n';

/** Writes files, named by the keys, into a folder such as /etc/ha.d. There is always an authkeys. */
export function writeHaFolder(t, files, folder = join(temporaryFolder(t), 'ha.d')) {
  mkdirSync(folder, { recursive: true });
  for (const [name, text] of Object.entries({ authkeys: AUTHKEYS, ...files })) {
    writeFileSync(join(folder, name), text, { mode: name === 'authkeys' ? 0o600 : 0o644 });
  }
  return folder;
}
