import type { Config, ConfigEnvironment } from '../model/config.js';
import { escapeUrlLogins, readable } from '../util/decode.js';
import type { Parsed } from '../util/diagnostic.js';
import { loadModule } from '../util/load-module.js';
import type * as Keepalived from './keepalived/parse.js';
import type * as Ldirectord from './ldirectord/parse.js';
import type * as Pybal from './pybal/parse.js';

const KEEPALIVED_LINE =
  /^[ \t]*(?:@\S+[ \t]+)?(?:(?:global_defs|virtual_server(?:_group)?|real_server|vrrp_\w+|static_(?:ipaddress|routes|rules)|include[rmwba]?)(?![ \t]*=)[\s{]|~(?:SEQ|LST)|\$\w+=)/m;

/**
 * A PyBal file has `[section]` headers, and an ldirectord file has no line that starts with a bracket. A keepalived
 * file has one of its blocks, and no `virtual=`.
 */
export function dialectOf(text: string): Config['dialect'] {
  const firstStatement = /^[ \t]*([^\s#;])/m.exec(text)?.[1];
  if (firstStatement === '[') return 'pybal';
  if (/^[ \t]*virtual6?[ \t]*=/im.test(text)) return 'ldirectord';
  if (KEEPALIVED_LINE.test(text)) return 'keepalived';
  return /^\[[^\]\n]+\]/m.test(text) ? 'pybal' : 'ldirectord';
}

/** Reads a service file of any dialect, as `decodeLossless` gives it. */
export async function parseConfig(
  text: string,
  file: string,
  environment: ConfigEnvironment,
): Promise<Parsed<Config>> {
  const dialect = dialectOf(text);
  if (dialect === 'keepalived') {
    const { parseKeepalived } = await loadModule<typeof Keepalived>('./keepalived/parse.js', import.meta.url);
    return parseKeepalived(text, file, environment);
  }
  return dialect === 'pybal'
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
