import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { AgentCall } from '../public/placement.js';
import { OCF } from '../public/resource-state.js';
import type { Agent, Attributes } from '../public/resources.js';
import type { AgentMetadata, AgentEvent, AgentResult, BuiltInAgent } from './agent.js';

export const DIRECTOR_METADATA: AgentMetadata = {
  summary: 'The built-in director',
  description:
    'Balances the services of an ldirectord.cf or pybal.conf. Every node runs its checks and keeps its table; ' +
    'the node where it is started announces its routes.',
  parameters: [
    {
      name: 'configfile',
      summary: 'Service file',
      description: 'A path, or a name in the folder of ha.cf or its conf folder.',
      required: false,
      default: 'ldirectord.cf',
    },
    {
      name: 'ldirectord',
      summary: 'Not used',
      description: 'The path of the ldirectord program, which the built-in director does not need.',
      required: false,
      deprecated: true,
    },
  ],
  actions: [
    { name: 'start', timeout: '15s' },
    { name: 'stop', timeout: '15s' },
    { name: 'monitor', timeout: '10s', interval: '20s' },
  ],
};

export function isDirectorAgent({ class: standard, provider, type }: Agent): boolean {
  return type === 'ldirectord' && (standard !== 'ocf' || provider === 'heartbeat');
}

/** The service file of a director resource, looked up as ldirectord does. */
export function serviceFileOf(parameters: Attributes, configDir: string): string {
  const name = parameters.configfile ?? parameters[1] ?? 'ldirectord.cf';
  const beside = resolve(configDir, name);
  return [beside, resolve(configDir, 'conf', name)].find((path) => existsSync(path)) ?? beside;
}

/** What the director agent needs from the daemon. */
export interface ServiceFiles {
  isServed(path: string): boolean;
  /** Resolves to why the file cannot be served, or to undefined once it is. */
  serve(path: string): Promise<string | undefined>;
}

/** Starting it only marks the file as active here, as its table is already in place. */
export class DirectorAgent implements BuiltInAgent {
  readonly metadata = DIRECTOR_METADATA;
  private readonly active = new Map<string, string>();
  private readonly refused = new Map<string, string>();
  private onEvent: ((event: AgentEvent) => void) | undefined;

  constructor(
    private readonly configDir: string,
    private readonly files: ServiceFiles,
    private readonly onActiveChange: () => void,
  ) {}

  handles({ agent }: Pick<AgentCall, 'agent'>): boolean {
    return isDirectorAgent(agent);
  }

  watch(onEvent: (event: AgentEvent) => void): void {
    this.onEvent = onEvent;
  }

  isActive(path: string): boolean {
    return [...this.active.values()].includes(path);
  }

  /** After a reload, a file that was refused may be good. */
  filesChanged(): void {
    for (const [resource, path] of this.refused) {
      if (!this.files.isServed(path)) continue;
      this.refused.delete(resource);
      this.onEvent?.({ resource, kind: 'usable', reason: `${path} has been read` });
    }
  }

  async run({ resource, operation, parameters }: AgentCall): Promise<AgentResult> {
    if (operation === 'monitor') return { code: this.active.has(resource) ? OCF.success : OCF.notRunning };
    if (operation === 'stop') {
      this.active.delete(resource);
    } else if (operation === 'start') {
      const path = serviceFileOf(parameters, this.configDir);
      const reason = this.files.isServed(path) ? undefined : await this.files.serve(path);
      if (reason !== undefined) {
        this.refused.set(resource, path);
        // The file may be good on another node, so this is no fault of the whole cluster.
        return { code: OCF.badArguments, reason };
      }
      this.active.set(resource, path);
    } else {
      return { code: OCF.unimplemented, reason: `the director cannot ${operation}` };
    }
    this.onActiveChange();
    return { code: OCF.success };
  }
}
