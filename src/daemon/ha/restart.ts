import { randomUUID } from 'node:crypto';
import type { AddressAgent } from '../../cluster/addresses/address-agent.js';
import type { BuiltInAgent } from '../../cluster/agents/agent.js';
import type { DirectorAgent } from '../../cluster/agents/director-agent.js';
import type { ManagerDriver } from '../../cluster/manager/driver.js';
import type { Suspension } from '../../cluster/manager/restart-state.js';
import type { AgentCall } from '../../cluster/public/placement.js';
import { RpcError, type RpcCall, type RpcService } from '../../control/public/rpc.js';
import {
  NODE_RESTART,
  type BeginRequest,
  type BegunRestart,
  type OutcomeRequest,
  type RestartOutcome,
} from '../../control/restart/contract.js';
import type { RunningHeartbeat } from '../../heartbeat/heartbeat.js';
import { machineTime, systemClock as clock } from '../../linux/clock.js';
import { replaceProgram } from '../../linux/exec.js';
import { runToEnd } from '../../linux/program.js';
import { sleep } from '../../util/clock.js';
import { formatDuration } from '../../util/duration.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import { packageVersion } from '../../util/version.js';
import type { DaemonContext } from '../context.js';
import { encodeTrial, leaveRestartState, type RestartState } from './restart-state.js';

export const TRIAL_FLAG = '--trial';
const TRIAL_TIMEOUT_MS = 60_000;
const USUAL_RESTART_MS = 10_000;
const LONGEST_RESTART_MS = 600_000;
/** A start reads what the trial read, and adopts the table too. */
const TRIALS_IN_A_START = 4;
/** For the reply to reach the caller before its connection is closed. */
const REPLY_MS = 50;
/** The peers are waiting, so a program or a log that is slow to end is left behind. */
const LONGEST_CLOSE_MS = 2000;

/** What a restart needs of the node. */
export interface RestartHost {
  readonly log: Log;
  readonly manager: ManagerDriver;
  readonly heartbeat: RunningHeartbeat;
  readonly addresses: AddressAgent;
  readonly director: DirectorAgent;
  daemon(): DaemonContext;
  whyRestartIsolates(): Promise<string | undefined>;
  /** Closes all but what the next daemon takes over, and the log last. */
  closeForRestart(): Promise<void>;
}

/** Both ends of a restart in place: this daemon gives way to the next, or has replaced the last. */
export class NodeRestart {
  /** It is read now, as an upgrade replaces the file that has it. */
  private readonly version = packageVersion();
  private replacing = false;
  private stopRequested = false;
  /** Why this daemon could not carry on where the last one stopped. */
  private problem: string | undefined;

  constructor(
    private readonly host: RestartHost,
    private readonly inherited: RestartState | undefined,
  ) {}

  /** It can no longer be called off. */
  get isReplacing(): boolean {
    return this.replacing;
  }

  /** Has the next daemon stop, once it has taken over. Never resolves, as this daemon is replaced first. */
  requestStop(): Promise<void> {
    this.stopRequested = true;
    return new Promise(() => undefined);
  }

  /** Call before the daemon starts, so that it announces the routes of the active directors from the first. */
  resumeDirectors(): void {
    this.resumeWith(this.host.director, (call) => this.host.director.resume(call));
  }

  /** Takes over the addresses, and begins to send heartbeats. Call once the manager is ready to answer its peers. */
  async resumeHeartbeat(): Promise<void> {
    const { inherited, host } = this;
    if (!inherited) return;
    this.resumeWith(host.addresses, (call) =>
      host.addresses.resume(call, machineTime() > inherited.resumeBy),
    );
    const isLate = await host.heartbeat.thread.resume();
    const silence = formatDuration(machineTime() - inherited.silentSince);
    if (isLate) this.problem = `the new daemon took ${silence}, which is longer than the other nodes wait`;
    if (this.problem === undefined) host.log.info(`restarted in place, after ${silence} without heartbeats`);
    else host.log.error(this.problem);
    if (inherited.stopRequested) process.kill(process.pid, 'SIGTERM');
  }

  /** ballast.v1.NodeRestart. */
  get rpcService(): RpcService {
    return {
      ...NODE_RESTART,
      methods: {
        Begin: {
          role: 'admin',
          call: ({ timeoutMs }: BeginRequest, { caller }: RpcCall) => {
            this.host.log.info(`${caller.name} asks for a restart in place`);
            return this.begin(timeoutMs).catch((error: unknown) => {
              this.host.log.warn(`the restart was refused: ${errorMessage(error)}`);
              throw new RpcError('FAILED_PRECONDITION', errorMessage(error));
            });
          },
        },
        GetOutcome: { role: 'read-only', call: ({ id }: OutcomeRequest) => this.outcomeOf(id) },
      },
    };
  }

  private resumeWith(agent: BuiltInAgent, resume: (call: AgentCall) => void): void {
    const { startedWith = [], resources = [] } = this.inherited?.manager ?? {};
    const unmanaged = new Set(resources.filter((record) => record.unmanaged).map(({ id }) => id));
    for (const call of startedWith.filter((each) => agent.handles(each))) {
      agent.setUnmanaged(call.resource, unmanaged.has(call.resource));
      resume(call);
    }
  }

  private get servedPaths(): string[] {
    return this.host.daemon().configs.map(({ path }) => path);
  }

  private async begin(wantedMs: number): Promise<BegunRestart> {
    const { host } = this;
    if (wantedMs > LONGEST_RESTART_MS)
      throw new Error(`the timeout is at most ${formatDuration(LONGEST_RESTART_MS)}`);
    const trialMs = await this.tryNewCode(Math.max(TRIAL_TIMEOUT_MS, wantedMs));
    const isolation = await host.whyRestartIsolates();
    if (isolation !== undefined) throw new Error(isolation);
    const limitMs = this.limitBesideHeartbeat(trialMs);
    const timeoutMs = Math.min(limitMs, wantedMs || Math.max(USUAL_RESTART_MS, TRIALS_IN_A_START * trialMs));
    const { state, resumeBy } = await new Promise<Suspension>((resolve, reject) =>
      host.manager.restartInPlace(timeoutMs, resolve, (refusal) => reject(new Error(refusal))),
    );
    const suspension = { state, resumeBy: Math.min(resumeBy, clock.now() + limitMs) };
    this.replacing = true;
    const id = randomUUID();
    const warnings = warningsOf(host.daemon());
    this.replace(id, suspension).catch((error: unknown) => {
      // The log is closed. This is a crash, after which the peers take over.
      process.stderr.write(`ballast: the restart has failed: ${errorMessage(error)}\n`);
      process.exit(1);
    });
    return {
      id,
      timeoutMs: Math.ceil(suspension.resumeBy - clock.now()),
      version: this.version,
      warnings,
    };
  }

  /** The real Heartbeat declares a node dead if two of its heartbeats are more than deadtime apart, whatever they say. */
  private limitBesideHeartbeat(trialMs: number): number {
    const { legacyPartner, facts } = this.host.manager.view();
    if (!legacyPartner) return Infinity;
    const { deadtimeMs, keepaliveMs } = facts.setup.haCf;
    const limitMs = deadtimeMs - 2 * keepaliveMs;
    if (limitMs >= 2 * trialMs) return limitMs;
    throw new Error(
      `${legacyPartner.name} runs Heartbeat, which waits no longer than deadtime, and the new daemon may need ${formatDuration(2 * trialMs)}; stop and start the daemon instead`,
    );
  }

  /** Has the installed program read the files, with this daemon's command line. Resolves to the time that it took. */
  private async tryNewCode(timeoutMs: number): Promise<number> {
    const { usesHaresources, config } = this.host.manager.view();
    const hasResources = config.resources.length > 0;
    const input = encodeTrial({ servedPaths: this.servedPaths, usesHaresources, hasResources });
    const options = { clock, timeoutMs, input, cwd: '.' };
    const begunAt = clock.now();
    const { status, failure, stderr } = await runToEnd(
      process.execPath,
      [...ownArguments(), TRIAL_FLAG],
      options,
    );
    if (status === 0) return clock.now() - begunAt;
    if (failure === 'timeout')
      throw new Error(
        `the installed program has not read the files within ${formatDuration(timeoutMs)}; on a slow machine, give a longer --timeout`,
      );
    if (stderr.includes(`unknown option '${TRIAL_FLAG}'`))
      throw new Error('the installed Ballast is too old to take over in place; stop and start the daemon');
    const cause = stderr.trim().slice(-4000) || `${process.execPath}: ${failure ?? `exit status ${status}`}`;
    throw new Error(`the new daemon would not start, so this one runs on:\n${cause}`);
  }

  private async replace(id: string, { state, resumeBy }: Suspension): Promise<never> {
    const { host } = this;
    const silentSince = machineTime();
    const times = { silentSince, resumeBy: silentSince + resumeBy - clock.now() };
    const { servedPaths } = this;
    host.log.info('restarting in place; the resources stay as they are');
    const [heartbeat] = await Promise.all([host.heartbeat.thread.suspend(), sleep(clock, REPLY_MS)]);
    const dataplane = await host.daemon().dataplane.handOver?.();
    await Promise.race([host.closeForRestart(), sleep(clock, LONGEST_CLOSE_MS)]);
    const { stopRequested } = this;
    const env = leaveRestartState({
      id,
      ...times,
      servedPaths,
      manager: state,
      heartbeat,
      dataplane,
      stopRequested,
    });
    replaceProgram(process.execPath, [process.argv0, ...ownArguments()], env);
  }

  private outcomeOf(id: string): RestartOutcome {
    const { version } = this;
    if (this.inherited?.id !== id) {
      const problem = this.replacing ? '' : 'the new daemon failed, and another was started as after a crash';
      return { ended: !this.replacing, problem, version };
    }
    if (this.problem !== undefined) return { ended: true, problem: this.problem, version };
    return { ended: this.hasRejoined(this.inherited), problem: '', version };
  }

  private hasRejoined({ heartbeat }: RestartState): boolean {
    const { quorum, peers, unsettledReason } = this.host.manager.view();
    const isAwaited = (name: string): boolean => {
      const peer = peers.get(name);
      return peer !== undefined && ['unknown', 'joining'].includes(peer.liveness);
    };
    return quorum.isQuorate && unsettledReason === undefined && !heartbeat.active.some(isAwaited);
  }
}

/** What does not outlast a restart. */
function warningsOf(daemon: DaemonContext): string[] {
  const { options, settings, configs } = daemon;
  const bgp = settings.bgp ?? configs.find(({ config }) => config.bgp)?.config.bgp;
  const hasUdp = configs.some(({ config }) =>
    config.services.some(({ entry }) => entry.id.protocol === 'udp'),
  );
  return [
    ...(bgp && bgp.gracefulRestartSeconds === undefined
      ? ['without graceful-restart, the routers drop the BGP routes until the new daemon has announced them']
      : []),
    ...(options.dataplane === 'proxy' && hasUdp ? ['the proxy relays no UDP while it restarts'] : []),
  ];
}

/** The program is named as it was called, so a link that now leads to another version is followed. */
function ownArguments(): string[] {
  return [...process.execArgv, ...process.argv.slice(1)];
}
