import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { start } from './process.js';
import { waitFor } from './wait.js';

/** Two pseudo-terminals that are joined like a null-modem cable. Its `stderr` is all that has passed. */
export async function serialCable(t, folder, name) {
  const ends = ['left', 'right'].map((end) => join(folder, `${name}-${end}`));
  const relay = start(t, ['socat', '-v', ...ends.map((end) => `pty,raw,echo=0,link=${end}`)]);
  await waitFor('the terminals', () => ends.every((end) => existsSync(end)));
  return Object.assign(relay, { ends });
}
