import { join } from 'node:path';
import {
  directivesAwaitingRestart,
  haCfChanges,
  reloadedHaCf,
} from '../../config/heartbeat/ha-cf-changes.js';
import { haresourcesChanges } from '../../config/heartbeat/haresources-changes.js';
import { whyIsolated } from '../../heartbeat/isolation.js';
import { keyChanges, rotationWarning } from '../../heartbeat/key-changes.js';
import type { HaFiles } from '../../heartbeat/public/ha-files.js';
import type { MemberInfo } from '../../heartbeat/public/types.js';
import type { EventBus } from '../../model/events.js';
import type { ReloadOutcome } from '../../model/status.js';
import type { Diagnostic } from '../../util/diagnostic.js';
import type { Log } from '../../util/log.js';
import { TaskQueue } from '../../util/task-queue.js';
import { logDiagnostics, type NodeDependencies, type NodeOptions } from './dependencies.js';
import { loadHaFiles } from './files.js';

export interface ReloadHost {
  /** Gives the files to the resource manager. The heartbeat has them already. */
  apply(inForce: HaFiles): void;
  /** Reads ballast.conf and the service files. */
  reloadDaemon(by: string): Promise<ReloadOutcome>;
}

/** Reads a node's files again, one reload at a time, and says what has changed and what needs a restart. */
export class NodeReloader {
  private readonly log: Log;
  private files: HaFiles;
  private readonly reloads = new TaskQueue();

  constructor(
    private readonly options: NodeOptions,
    private readonly dependencies: NodeDependencies,
    private readonly events: EventBus,
    private readonly host: ReloadHost,
  ) {
    this.log = events.log('cluster');
    this.files = dependencies.files;
  }

  /** The files as read, but for the parts that need a restart. */
  get inForce(): HaFiles {
    return this.files;
  }

  reload(by: string): Promise<ReloadOutcome> {
    return this.reloads.run(() => this.readAndApply(by));
  }

  /** Why a daemon that started on the files as they are now would lose a peer. Their errors are left to the trial. */
  async whyRestartIsolates(): Promise<string | undefined> {
    const { value: read } = await loadHaFiles(this.options.configDir, this.options.node);
    return read && whyIsolated(this.files, read, this.activePeers());
  }

  private activePeers(): MemberInfo[] {
    const { members } = this.dependencies.base.heartbeat.status();
    return members.filter(({ name, state }) => name !== this.options.node && state === 'active');
  }

  private async readAndApply(by: string): Promise<ReloadOutcome> {
    const { guarded, base } = this.dependencies;
    const { configDir, node } = this.options;
    const { value: read, diagnostics: ofFiles } = await loadHaFiles(configDir, node, guarded.load);
    const diagnostics = [...ofFiles, ...(read ? this.checkKeyRotation(read) : [])];
    logDiagnostics(diagnostics, this.events);
    if (!read) {
      this.log.error(`reload of ${configDir} was refused; nothing has changed`);
      return { applied: false, diagnostics, changes: [] };
    }
    guarded.accept();
    const before = this.files;
    this.files = reloadedFiles(before, read);
    base.heartbeat.reconfigure(this.files);
    this.host.apply(this.files);

    const applied = describeChanges(before, this.files);
    for (const change of applied) this.log.info(change);
    const changes = [...applied, ...this.reportAwaitingRestart(read)];
    const outcome = await this.host.reloadDaemon(by);
    const all = {
      diagnostics: [...diagnostics, ...outcome.diagnostics],
      changes: [...changes, ...outcome.changes],
    };
    if (outcome.applied || applied.length === 0) return { ...outcome, ...all };
    return { ...all, applied: true, failures: ['ballast.conf and the service files, which were refused'] };
  }

  private checkKeyRotation(read: HaFiles): Diagnostic[] {
    const { configDir } = this.options;
    const message = rotationWarning(this.files.keys, read.keys, this.activePeers());
    return message === undefined
      ? []
      : [{ severity: 'warning', file: join(configDir, 'authkeys'), line: 1, message }];
  }

  /** Keeps a problem standing for as long as a restart would change something, and gives a line for each cause. */
  private reportAwaitingRestart(read: HaFiles): string[] {
    const directives = directivesAwaitingRestart(this.files.config, read.config);
    const causes = [
      ...(directives.length > 0 ? [`ha.cf has changed (${directives.join(', ')})`] : []),
      ...(hasGroups(read) === hasGroups(this.files) ? [] : ['haresources has come or gone']),
    ];
    const describe = (cause: string): string => `${cause}, which takes effect when this node is restarted`;
    if (causes.length === 0) this.log.clear('restart', 'no edit needs a restart any more');
    else {
      const fix = 'restart the nodes one at a time, or undo the edit and reload';
      this.log.raise('restart', { severity: 'warning', message: describe(causes.join(', and ')), fix });
    }
    return causes.map(describe);
  }
}

function hasGroups({ groups }: HaFiles): boolean {
  return groups !== undefined;
}

function reloadedFiles(running: HaFiles, read: HaFiles): HaFiles {
  return {
    ...read,
    config: reloadedHaCf(running.config, read.config),
    groups: hasGroups(read) === hasGroups(running) ? read.groups : running.groups,
  };
}

/** A line for each change that has taken effect, which begins with the name of its file. */
function describeChanges(before: HaFiles, after: HaFiles): string[] {
  return [
    ...haCfChanges(before.config, after.config),
    ...keyChanges(before.keys, after.keys),
    ...haresourcesChanges(before.groups ?? [], after.groups ?? []),
  ];
}
