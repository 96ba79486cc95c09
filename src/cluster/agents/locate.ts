import { accessSync, constants, readdirSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Agent } from '../public/resources.js';

/** Where this machine keeps its agents. */
export interface AgentPaths {
  readonly ocfRoot: string;
  readonly initScripts: string;
  /** The `resource.d` beside ha.cf, and then the system's. */
  readonly resourceScripts: readonly string[];
  /** Searched for fence agents and for programs such as systemctl. */
  readonly programs: readonly string[];
}

const SYSTEM_PATH = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
// These come with fence-agents or Pacemaker, and fence nothing.
const NOT_FENCE_AGENTS = ['fence_ack_manual', 'fence_legacy', 'fence_watchdog', 'fence_tool', 'fence_node'];

export function agentPaths(env: NodeJS.ProcessEnv, configDir = '/etc/ha.d'): AgentPaths {
  const onPath = (env.PATH ?? '').split(':').filter((folder) => folder.startsWith('/'));
  return {
    ocfRoot: env.OCF_ROOT ?? '/usr/lib/ocf',
    initScripts: '/etc/init.d',
    resourceScripts: [...new Set([join(configDir, 'resource.d'), '/etc/ha.d/resource.d'])],
    programs: [...new Set([...onPath, ...SYSTEM_PATH])],
  };
}

/** One file name, which can neither leave its folder nor pass for an option. */
function isPlainName(name: string): boolean {
  return /^\w[\w.@:+\\-]*$/.test(name);
}

/** Any other type of the class `stonith` is a plug-in of cluster-glue, such as `external/ipmi`. */
export function isFenceProgram(type: string): boolean {
  return type.startsWith('fence_');
}

function findProgram(name: string, folders: readonly string[]): string | undefined {
  return isPlainName(name) ? folders.map((folder) => join(folder, name)).find(isExecutable) : undefined;
}

/** The program behind an agent, or undefined if it is not installed. */
export function locateAgent(
  { class: standard, provider = '', type }: Agent,
  paths: AgentPaths,
): string | undefined {
  switch (standard) {
    case 'ocf':
      return isPlainName(provider)
        ? findProgram(type, [join(paths.ocfRoot, 'resource.d', provider)])
        : undefined;
    case 'lsb':
      return findProgram(type, [paths.initScripts]);
    case 'heartbeat':
      return findProgram(type, [...paths.resourceScripts, paths.initScripts]);
    case 'systemd':
      return isPlainName(type) ? findProgram('systemctl', paths.programs) : undefined;
    case 'stonith':
      if (isFenceProgram(type)) return findProgram(type, paths.programs);
      return type.split('/').every(isPlainName) ? findProgram('stonith', paths.programs) : undefined;
    default:
      return undefined;
  }
}

/** `service:NAME` is the init script if there is one, and otherwise the unit. */
export function concreteAgent(agent: Agent, paths: AgentPaths): Agent {
  if (agent.class !== 'service') return agent;
  return { class: findProgram(agent.type, [paths.initScripts]) ? 'lsb' : 'systemd', type: agent.type };
}

/** The OCF, LSB and fence agents that are installed. */
export function installedAgents(paths: AgentPaths): Agent[] {
  const programsIn = (folder: string): string[] =>
    entries(folder)
      .filter(isExecutable)
      .map((path) => basename(path));
  const ocf = entries(join(paths.ocfRoot, 'resource.d')).flatMap((folder) =>
    programsIn(folder).map((type) => ({ class: 'ocf', provider: basename(folder), type })),
  );
  const fences = paths.programs
    .flatMap(entries)
    .filter((path) => isFenceProgram(basename(path)) && isExecutable(path))
    .map((path) => basename(path))
    .filter((type) => !NOT_FENCE_AGENTS.includes(type));
  return [
    ...ocf,
    ...programsIn(paths.initScripts).map((type) => ({ class: 'lsb', type })),
    ...[...new Set(fences)].map((type) => ({ class: 'stonith', type })),
  ];
}

function entries(folder: string): string[] {
  try {
    return readdirSync(folder)
      .filter(isPlainName)
      .sort()
      .map((name) => join(folder, name));
  } catch {
    return [];
  }
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
