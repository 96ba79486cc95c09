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

/** The service file of each resource. */
export type ActiveDirectors = Readonly<Record<string, string>>;

/** The kernel has the table on every node, so only this record shows that an unmanaged director is active here. */
export interface UnmanagedDirectors {
  readonly atStart: ActiveDirectors;
  save(directors: ActiveDirectors): void;
}

/** Starting it only marks the file as active here, as its table is already in place. */
export class DirectorAgent implements BuiltInAgent {
  readonly metadata = DIRECTOR_METADATA;
  private readonly active: Map<string, string>;
  private readonly unmanaged: Set<string>;
  private readonly refused = new Map<string, string>();
  private onEvent: ((event: AgentEvent) => void) | undefined;

  constructor(
    private readonly configDir: string,
    private readonly files: ServiceFiles,
    private readonly record: UnmanagedDirectors,
    private readonly onActiveChange: () => void,
  ) {
    this.active = new Map(Object.entries(record.atStart));
    this.unmanaged = new Set(this.active.keys());
  }

  /** A stop of the daemon must then leave the table. */
  get hasUnmanaged(): boolean {
    return [...this.unmanaged].some((resource) => this.active.has(resource));
  }

  get activePaths(): string[] {
    return [...this.active.values()];
  }

  handles({ agent }: Pick<AgentCall, 'agent'>): boolean {
    return isDirectorAgent(agent);
  }

  watch(onEvent: (event: AgentEvent) => void): void {
    this.onEvent = onEvent;
  }

  isActive(path: string): boolean {
    return this.activePaths.includes(path);
  }

  setUnmanaged(resource: string, unmanaged: boolean): void {
    if (unmanaged === this.unmanaged.has(resource)) return;
    if (unmanaged) this.unmanaged.add(resource);
    else this.unmanaged.delete(resource);
    if (this.active.has(resource))
      this.record.save(Object.fromEntries([...this.active].filter(([each]) => this.unmanaged.has(each))));
  }

  /** Takes over an active director from the last daemon, after a restart in place. */
  resume({ resource, parameters }: AgentCall): void {
    this.active.set(resource, serviceFileOf(parameters, this.configDir));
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
    this.setUnmanaged(resource, false);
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
