import type { Config, ConfigEnvironment } from '../model/config.js';
import { escapeUrlLogins, readable } from '../util/decode.js';
import type { Parsed } from '../util/diagnostic.js';
import { loadModule } from '../util/load-module.js';
import type * as Ldirectord from './ldirectord/parse.js';
import type * as Pybal from './pybal/parse.js';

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
    ? (await loadModule<typeof Pybal>('./pybal/parse.js', import.meta.url)).parsePybal(
        readable(escapeUrlLogins(text, '%%')),
        file,
        environment,
      )
    : (await loadLdirectord()).parseLdirectord(text, file, environment);
}

/** Whether a service file has `autoreload=yes`, however broken the rest is. */
export async function asksForAutoReload(text: string): Promise<boolean> {
  if (!/autoreload/i.test(text) || dialectOf(text) !== 'ldirectord') return false;
  return (await loadLdirectord()).readAutoReload(text);
}

function loadLdirectord(): Promise<typeof Ldirectord> {
  return loadModule<typeof Ldirectord>('./ldirectord/parse.js', import.meta.url);
}
