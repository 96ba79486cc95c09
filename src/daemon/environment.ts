import { accessSync, constants, readdirSync, readFileSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { hostname } from 'node:os';
import { idsOf } from '../linux/accounts.js';
import { inspectProgram } from '../linux/inspect-program.js';
import type { ConfigEnvironment } from '../model/config.js';
import type { Resolver } from '../model/pool.js';

/** What differs between the commands that read a service file. */
export type Reading = Pick<
  ConfigEnvironment,
  'masqOnly' | 'isPreview' | 'only' | 'needsAllIncludes' | 'onComplaint' | 'includes'
>;

/** This machine, as the config readers see it. Make a new one for each reading. */
export function configEnvironment(resolver: Resolver, reading: Reading): ConfigEnvironment {
  let ports: ReadonlyMap<string, number> | undefined;
  let tables: ReadonlyMap<string, number> | undefined;
  return {
    ...reading,
    resolver,
    hostId: process.env.BALLAST_CONFIG_ID ?? hostname().replace(/\..*/, ''),
    hasAccount: async (account) => (await idsOf(account)) !== undefined,
    inspectProgram,
    servicePort: (name) => (ports ??= readServicePorts()).get(name.toLowerCase()),
    routingTable: (name) => (tables ??= readRoutingTables()).get(name),
    inspectPath,
    hasPackage(name) {
      return succeeds(() => createRequire(import.meta.url).resolve(name));
    },
  };
}

function readServicePorts(): Map<string, number> {
  const ports = new Map<string, number>();
  let text = '';
  succeeds(() => (text = readFileSync('/etc/services', 'utf8')));
  for (const line of text.split('\n')) {
    const [name = '', portAndProtocol = '', ...aliases] = line.replace(/#.*/, '').trim().split(/\s+/);
    const port = /^(\d+)\/(?:tcp|udp)$/.exec(portAndProtocol)?.[1];
    if (port === undefined) continue;
    for (const each of [name, ...aliases]) {
      if (!ports.has(each.toLowerCase())) ports.set(each.toLowerCase(), Number(port));
    }
  }
  return ports;
}

function readRoutingTables(): Map<string, number> {
  const paths = ['/usr/share/iproute2', '/usr/lib/iproute2', '/etc/iproute2'].flatMap((folder) => {
    let more: string[] = [];
    succeeds(() => (more = readdirSync(`${folder}/rt_tables.d`).filter((name) => name.endsWith('.conf'))));
    return [`${folder}/rt_tables`, ...more.map((name) => `${folder}/rt_tables.d/${name}`)];
  });
  let text = '';
  for (const path of paths) succeeds(() => (text += `${readFileSync(path, 'utf8')}\n`));
  const entries = text.matchAll(/^[ \t]*(\d+|0x[\da-f]+)[ \t]+([^\s#]+)/gim);
  return new Map(Array.from(entries, ([, number, name = '']) => [name, Number(number)]));
}

function inspectPath(path: string): ReturnType<ConfigEnvironment['inspectPath']> {
  try {
    if (statSync(path).isDirectory()) return 'directory';
  } catch {
    return 'missing';
  }
  return succeeds(() => accessSync(path, constants.X_OK)) ? 'executable' : 'file';
}

function succeeds(attempt: () => unknown): boolean {
  try {
    attempt();
    return true;
  } catch {
    return false;
  }
}
