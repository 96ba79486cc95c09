import { readBounded } from '../../linux/files.js';
import { decodeText } from '../../util/decode.js';
import type { Parsed } from '../../util/diagnostic.js';
import { errorMessage } from '../../util/text.js';
import { importCib, type Cib } from './import.js';
import { LARGEST_CIB_BYTES } from './xml.js';

export async function loadCib(file: string, lenient: boolean): Promise<Parsed<Cib>> {
  let bytes: Buffer;
  try {
    bytes = await readBounded(file, LARGEST_CIB_BYTES);
  } catch (error) {
    const message = `cannot read it: ${errorMessage(error)}`;
    return { value: undefined, diagnostics: [{ severity: 'error', file, line: 1, message }] };
  }
  return importCib(decodeText(bytes), file, { now: Date.now(), lenient });
}
