import { join } from 'node:path';
import type { AgentResult, BuiltInAgent } from '../../cluster/agents/agent.js';
import type { AlertRunner } from '../../cluster/agents/alerts.js';
import { Executor } from '../../cluster/agents/executor.js';
import type { AgentHost } from '../../cluster/agents/host.js';
import { pause } from '../../cluster/agents/pause.js';
import { runScript } from '../../cluster/agents/scripts.js';
import type * as CibExport from '../../cluster/cib/export.js';
import type * as Xml from '../../cluster/cib/xml.js';
import { ProgramDriver } from '../../cluster/fencing/driver.js';
import { Fencer } from '../../cluster/fencing/fencer.js';
import type { ManagerHost } from '../../cluster/manager/host.js';
import { revisionId, type Revision, type Stored } from '../../cluster/manager/revision.js';
import { parseTime } from '../../cluster/placement/values.js';
import { writeAtomically } from '../../linux/files.js';
import type { SavedState } from '../../linux/saved-state.js';
import { loadModule } from '../../model/load-module.js';
import type { AgentCall } from '../../model/placement.js';
import { errorMessage } from '../../model/text.js';

export interface Machine extends Pick<
  ManagerHost,
  'log' | 'heartbeat' | 'soon' | 'seekTieBreaker' | 'expelled' | 'changed'
> {
  readonly agents: AgentHost;
  readonly builtIns: readonly BuiltInAgent[];
  readonly alerts: AlertRunner;
  readonly stored: SavedState<Stored>;
  /** Where revisions are set aside. */
  readonly folder: string;
}

/** The real world, as the resource manager wants it. */
export function managerHost({ agents, builtIns, alerts, stored, folder, ...rest }: Machine): ManagerHost {
  const { clock } = agents;
  const fencer = new Fencer(new ProgramDriver(agents), clock);
  const runExternal = async (call: AgentCall, signal: AbortSignal): Promise<AgentResult> => {
    const delayMs =
      call.intervalMs === 0 && call.operation !== 'monitor' ? parseTime(call.meta['start-delay']) : 0;
    if (delayMs) await pause(clock, delayMs, signal);
    return call.agent.class === 'stonith' ? fencer.operate(call, signal) : runScript(call, agents, signal);
  };
  const executor = new Executor(builtIns, runExternal);
  return {
    ...rest,
    clock,
    random: Math.random,
    run: (call, done) => void executor.run(call).then(done),
    interrupt: (resource) => executor.interrupt(resource),
    isBuiltIn: (agent) => executor.builtInFor({ agent }) !== undefined,
    announce: () => builtIns.forEach((agent) => agent.announce?.()),
    fence(job, done) {
      const controller = new AbortController();
      void fencer.fence(job, controller.signal).then(done);
      return { stop: () => controller.abort() };
    },
    save: (value, done) =>
      void stored.save(value).then(
        () => done(undefined),
        // Without the name of the temporary file, the same trouble reads the same.
        (error: unknown) => done(errorMessage(error).replace(/, \w+ '.*/s, '')),
      ),
    setAside(revision) {
      const path = join(folder, `set-aside-${revisionId(revision.stamp)}.xml`);
      writeCib(path, revision).catch((error: unknown) =>
        rest.log.error(`cannot write ${path}: ${errorMessage(error)}`),
      );
      return path;
    },
    alert: (event, config) => alerts.send(event, config),
  };
}

async function writeCib(path: string, { config, stamp }: Revision): Promise<void> {
  const [{ exportCib }, { formatXml }] = await Promise.all([
    loadModule<typeof CibExport>('../../cluster/cib/export.js', import.meta.url),
    loadModule<typeof Xml>('../../cluster/cib/xml.js', import.meta.url),
  ]);
  await writeAtomically(path, formatXml(exportCib(config, stamp.serial)));
}
