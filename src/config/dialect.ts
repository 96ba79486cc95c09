import type { Config, ConfigEnvironment } from '../model/config.js';
import { readable } from '../model/decode.js';
import type { Parsed } from '../model/diagnostic.js';

/** A PyBal file has `[section]` headers, and an ldirectord file has no line that starts with a bracket. */
export function dialectOf(text: string): Config['dialect'] {
  const firstStatement = /^[ \t]*([^\s#;])/m.exec(text)?.[1];
  if (firstStatement === '[') return 'pybal';
  return /^\[[^\]\n]+\]/m.test(text) && !/^[ \t]*virtual6?[ \t]*=/im.test(text) ? 'pybal' : 'ldirectord';
}

/** Reads a service file of either dialect, as `decodeLossless` gives it. */
export async function parseConfig(
  text: string,
  file: string,
  environment: ConfigEnvironment,
): Promise<Parsed<Config>> {
  return dialectOf(text) === 'pybal'
    ? (await import('./pybal/parse.js')).parsePybal(readable(text), file, environment)
    : (await import('./ldirectord/parse.js')).parseLdirectord(text, file, environment);
}
