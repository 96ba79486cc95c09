/**
 * What a daemon leaves for the next one in a restart in place. It passes through a file in memory, so only the daemon
 * that takes over this process can find it. The next may be of a later release, so this is a released format.
 */
import { managerState, type ManagerState } from '../../cluster/manager/restart-state.js';
import { heartbeatState, type InheritedHeartbeat } from '../../heartbeat/public/restart.js';
import { leaveForNextProgram, takeFromLastProgram } from '../../linux/exec.js';
import {
  array,
  boolean,
  formatEnvelope,
  number,
  object,
  optional,
  parseEnvelope,
  string,
  type Codec,
} from '../../util/codec.js';
import { RESTART_VARIABLE } from '../../util/early-signals.js';

const FORMAT = 1;

/** What the running daemon asks the new code to try, before it gives way. */
export interface RestartTrial {
  /** The service files that are in force. */
  readonly servedPaths: readonly string[];
  readonly usesHaresources: boolean;
  readonly hasResources: boolean;
}

export interface RestartState extends InheritedHeartbeat, Pick<RestartTrial, 'servedPaths'> {
  readonly id: string;
  readonly manager: ManagerState;
  /** From `Dataplane.handOver`. */
  readonly dataplane?: string;
  /** A signal asked for a stop when it was too late to call the restart off. */
  readonly stopRequested: boolean;
}

const restartTrial = object<RestartTrial>({
  servedPaths: array(string),
  usesHaresources: boolean,
  hasResources: boolean,
});

const restartState = object<RestartState>({
  id: string,
  silentSince: number,
  resumeBy: number,
  servedPaths: array(string),
  manager: managerState,
  heartbeat: heartbeatState,
  dataplane: optional(string),
  stopRequested: boolean,
});

export function encodeTrial(trial: RestartTrial): string {
  return encode(restartTrial, trial);
}

/** Throws if this release could not read the state that would follow. */
export function decodeTrial(text: string): RestartTrial {
  return decode(restartTrial, text);
}

/** Returns the environment for the next daemon. */
export function leaveRestartState(state: RestartState): NodeJS.ProcessEnv {
  const fd = leaveForNextProgram('ballast-restart', encode(restartState, state));
  return { ...process.env, [RESTART_VARIABLE]: String(fd) };
}

/** Undefined unless this daemon has replaced another. Call it once, before any program is started. */
export function takeRestartState(): RestartState | undefined {
  const fd = process.env[RESTART_VARIABLE];
  delete process.env[RESTART_VARIABLE];
  return fd === undefined ? undefined : decode(restartState, takeFromLastProgram(Number(fd)));
}

function encode<Value>(codec: Codec<Value>, value: Value): string {
  return formatEnvelope(FORMAT, codec.encode(value));
}

function decode<Value>(codec: Codec<Value>, text: string): Value {
  const { version, data } = parseEnvelope(text);
  if (version > FORMAT) throw new Error(`the running daemon is newer, and hands over in format ${version}`);
  return codec.decode(data);
}
