import { join } from 'node:path';
import type { AgentResult, BuiltInAgent } from '../../cluster/agents/agent.js';
import { Executor } from '../../cluster/agents/executor.js';
import { runScript } from '../../cluster/agents/scripts.js';
import type * as CibExport from '../../cluster/cib/export.js';
import type * as Xml from '../../cluster/cib/xml.js';
import { ProgramDriver } from '../../cluster/fencing/driver.js';
import { Fencer } from '../../cluster/fencing/fencer.js';
import type { DeviceUse } from '../../cluster/fencing/job.js';
import { ManagerDriver, type ManagerHost } from '../../cluster/manager/driver.js';
import { Manager } from '../../cluster/manager/manager.js';
import { revisionName, type ConfigRevision } from '../../cluster/manager/revision.js';
import type { ManagerSetup } from '../../cluster/manager/setup.js';
import { parseTime } from '../../cluster/placement/values.js';
import type { AgentCall } from '../../cluster/public/placement.js';
import type { ClusterConfig } from '../../cluster/public/resources.js';
import { writeAtomically } from '../../linux/files.js';
import { HANG_MS } from '../../linux/liveness.js';
import { sleep } from '../../util/clock.js';
import { loadModule } from '../../util/load-module.js';
import { errorMessage } from '../../util/text.js';
import type { NodeDependencies } from './dependencies.js';

export interface DaemonManagerOptions extends Pick<
  ManagerHost,
  'log' | 'soon' | 'seekTieBreaker' | 'expelled' | 'statusChanged'
> {
  readonly node: string;
  readonly builtIns: readonly BuiltInAgent[];
  readonly haresources: ClusterConfig | undefined;
}

/** Starts a resource manager whose effects reach the real heartbeat, agents, fence devices and disk. */
export function startManager(
  {
    files,
    settings,
    base,
    agents,
    alerts,
    configFile,
    stored,
    votersFile,
    voters,
    heldVoteFile,
    folder,
  }: NodeDependencies,
  { node, builtIns, haresources, ...hooks }: DaemonManagerOptions,
): ManagerDriver {
  const { clock } = agents;
  const fencer = new Fencer(new ProgramDriver(agents), clock);
  const runExternal = async (call: AgentCall, signal: AbortSignal): Promise<AgentResult> => {
    const delayMs =
      call.intervalMs === 0 && call.operation !== 'monitor' ? parseTime(call.meta['start-delay']) : 0;
    if (delayMs) await sleep(clock, delayMs, signal);
    return call.agent.class === 'stonith' ? fencer.operate(call, signal) : runScript(call, agents, signal);
  };
  const executor = new Executor(builtIns, runExternal);
  const setup: ManagerSetup = {
    node,
    haCf: files.config,
    settings: settings.cluster,
    hangMs: HANG_MS,
    watchdogMs: base.heartbeat.watchdogMs,
    isBuiltIn: (agent) => executor.builtInFor({ agent }) !== undefined,
    setAsidePath: (revision) => join(folder, `set-aside-${revisionName(revision)}.xml`),
    random: Math.random,
  };
  return new ManagerDriver(new Manager(setup, { stored, voters, haresources }), {
    ...hooks,
    clock,
    heartbeat: base.heartbeat,
    runAgent: (call, done) => void executor.run(call).then(done),
    interruptAgent: (resource) => executor.interrupt(resource),
    setUnmanaged: (resource, unmanaged) =>
      builtIns.forEach((agent) => agent.setUnmanaged(resource, unmanaged)),
    announceAddresses: () => builtIns.forEach((agent) => agent.announce?.()),
    fence(job, done) {
      const controller = new AbortController();
      const devices: DeviceUse[] = [];
      void fencer
        .fence(job, controller.signal, (use) => devices.push(use))
        .then((outcome) => done({ ...outcome, devices }));
      return { stop: () => controller.abort() };
    },
    save: (value, done) =>
      void configFile.save(value).then(
        () => done(undefined),
        // Without the name of the temporary file, the same cause gives the same text, and is logged once.
        (error: unknown) => done(errorMessage(error).replace(/, \w+ '.*/s, '')),
      ),
    saveVoters: (value, done) => report(votersFile.save(value), done),
    saveHeldVote: (held, done) => report(heldVoteFile.save(held ?? null), done),
    setAside(revision) {
      const path = setup.setAsidePath(revision);
      writeCib(path, revision).catch((error: unknown) =>
        hooks.log.error(`cannot write ${path}: ${errorMessage(error)}`),
      );
    },
    alert: (event, config) => alerts.send(event, config),
  });
}

function report(saving: Promise<void>, done: (problem: string | undefined) => void): void {
  saving.then(
    () => done(undefined),
    (error: unknown) => done(errorMessage(error)),
  );
}

async function writeCib(path: string, { config, version }: ConfigRevision): Promise<void> {
  const [{ exportCib }, { formatXml }] = await Promise.all([
    loadModule<typeof CibExport>('../../cluster/cib/export.js', import.meta.url),
    loadModule<typeof Xml>('../../cluster/cib/xml.js', import.meta.url),
  ]);
  await writeAtomically(path, formatXml(exportCib(config, version.serial)));
}
