import { statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';

const DEFAULT_CONFIG = 'ldirectord.cf';
const CONFIG_FOLDERS = ['/etc/ha.d', '/etc/ha.d/conf'];

/** One daemon in ldirectord's terms, as the config argument of a command line or of `execute=` names it. */
export interface Instance {
  /** In its pid file and its log lines. */
  readonly name: string;
  /** As it is shown to people. It may be relative. */
  readonly configPath: string;
  readonly configExists: boolean;
  readonly pidFile: string;
}

export function instanceName(argument: string | undefined): string {
  return argument === undefined ? 'ldirectord' : basename(argument);
}

export function findInstance(argument: string | undefined): Instance {
  const given = argument ?? DEFAULT_CONFIG;
  const found = [...CONFIG_FOLDERS.map((folder) => join(folder, given)), given].find(isFile);
  const name = instanceName(argument);
  const pidFile = join(process.env.BALLAST_PID_DIR ?? '/var/run', `ldirectord.${name}.pid`);
  return { name, configPath: found ?? given, configExists: found !== undefined, pidFile };
}

/** The argument for an `execute=` line. A name that is not in the usual folders lies beside the file that has the line. */
export function executedConfig(name: string, parentPath: string): string {
  return CONFIG_FOLDERS.some((folder) => isFile(join(folder, name)))
    ? name
    : resolve(dirname(parentPath), name);
}

/** The usual instance has `base` itself, so that `ballast status` finds it with no option. */
export function instanceStateDir(base: string, name: string): string {
  return name === 'ldirectord' || name === DEFAULT_CONFIG ? base : join(base, 'instances', name);
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
