import { systemClock } from '../linux/clock.js';
import { decodeText } from '../util/decode.js';
import type { Diagnostic } from '../util/diagnostic.js';
import { errorMessage } from '../util/text.js';
import { parseSnapshot, textSnapshot } from './formats.js';
import { updatePool } from './update.js';
import { readPoolFile } from './source-file.js';

/** What a daemon would complain of in a pool's file. These are warnings, as none keeps it from starting. */
export async function inspectPoolFile(file: string): Promise<Diagnostic[]> {
  const warning = (line: number, message: string): Diagnostic => ({
    severity: 'warning',
    file,
    line,
    message,
  });
  try {
    const snapshot = textSnapshot(decodeText((await readPoolFile(file, systemClock)).bytes), file);
    const { bad } = parseSnapshot(snapshot);
    if (bad.length === 0) updatePool(undefined, snapshot);
    return bad.map(({ line, place, cause }) => warning(line ?? 1, line ? cause : `${place}: ${cause}`));
  } catch (error) {
    return [warning(1, `the pool cannot be used: ${errorMessage(error)}`)];
  }
}
