import { isDirectorAgent, serviceFileOf, type ServiceFiles } from '../../cluster/agents/director-agent.js';
import { agentCall } from '../../cluster/placement/calls.js';
import { primitivesOf, type ClusterConfig } from '../../cluster/public/resources.js';
import { formatDiagnostic } from '../../util/diagnostic.js';
import { TaskQueue } from '../../util/task-queue.js';
import type { Daemon } from '../daemon.js';
import { THE_CLUSTER } from '../files.js';

/** The files of a configuration's director resources, as they are on one node. */
export function serviceFilesOf(config: ClusterConfig, node: string, configDir: string): string[] {
  const paths = primitivesOf(config.resources)
    .filter(({ agent }) => isDirectorAgent(agent))
    .map(
      ({ id }) =>
        agentCall(config, { name: node, attributes: {} }, id, 'start', Date.now())?.parameters ?? {},
    )
    .map((parameters) => serviceFileOf(parameters, configDir));
  return [...new Set(paths)];
}

/** Has the daemon serve the file of every director resource, started here or not, so that a standby is warm. */
export class ServedFiles implements ServiceFiles {
  private readonly queue = new TaskQueue();

  /** `unusable` says why no file can be served at all. */
  constructor(
    private readonly daemon: () => Daemon,
    private readonly unusable: string | undefined,
  ) {}

  private get paths(): string[] {
    return this.daemon().configs.map(({ path }) => path);
  }

  isServed(path: string): boolean {
    return this.paths.includes(path);
  }

  serve(path: string): Promise<string | undefined> {
    return this.queue.run(() => this.add(path));
  }

  /** Files are added one by one, so that an error in one does not block the others. */
  serveOnly(wanted: readonly string[]): Promise<void> {
    return this.queue.run(async () => {
      const kept = this.paths.filter((path) => wanted.includes(path));
      if (kept.length < this.paths.length) await this.daemon().serveFiles(kept, THE_CLUSTER);
      for (const path of wanted) await this.add(path);
    });
  }

  private async add(path: string): Promise<string | undefined> {
    if (this.isServed(path) || this.unusable !== undefined) return this.unusable;
    const { applied, diagnostics } = await this.daemon().serveFiles([...this.paths, path], THE_CLUSTER);
    const error = diagnostics.find(({ severity }) => severity === 'error');
    return applied ? undefined : error ? formatDiagnostic(error) : `${path} was refused`;
  }
}
