// PLACEHOLDER: its owner replaces this file.
import type { Config, ConfigEnvironment } from '../../model/config.js';
import type { Parsed } from '../../model/diagnostic.js';

export async function parsePybal(
  _text: string,
  _file: string,
  _environment: ConfigEnvironment,
): Promise<Parsed<Config>> {
  throw new Error('not written yet');
}
