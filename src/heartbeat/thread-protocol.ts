// What passes between the daemon's main thread and the heartbeat's.
import type { NewAddress } from '../linux/rtnetlink.js';
import type { KeyMismatch } from './links/key-mismatches.js';
import type { AuthKeys, HaConfig } from './public/ha-files.js';
import type { HeartbeatState, InheritedHeartbeat } from './public/restart.js';
import type { HandoverRequest, HeartbeatStatus, Holding, MembershipEvent } from './public/types.js';

export interface ThreadSetup {
  readonly node: string;
  /** Its `nodes` include those that joined earlier. */
  readonly config: HaConfig;
  readonly keys: AuthKeys;
  readonly generation: number;
  readonly uuid: Uint8Array | undefined;
  readonly configured: Holding;
  readonly pulse: SharedArrayBuffer;
  /** For how long the main thread may hang before the node stops sending heartbeats. */
  readonly hangMs: number;
  readonly liveness: SharedArrayBuffer;
  /** With this, the thread is silent until `resume`. */
  readonly inherited: InheritedHeartbeat | undefined;
}

export type HeartbeatCommand =
  | { readonly kind: 'send'; readonly to: string | undefined; readonly topic: string; readonly body: string }
  | { readonly kind: 'note'; readonly note: string }
  | { readonly kind: 'holding'; readonly holding: Holding; readonly settled: boolean }
  | { readonly kind: 'handover'; readonly request: HandoverRequest }
  | { readonly kind: 'keys'; readonly keys: AuthKeys }
  /** Of `config`, the nodes and the ucast lines may have changed. */
  | { readonly kind: 'config'; readonly config: HaConfig }
  | { readonly kind: 'keep-nodes'; readonly nodes: readonly string[] }
  | { readonly kind: 'keep'; readonly id: string; readonly address: NewAddress }
  /** These two are answered, in order, by `leases`. */
  | { readonly kind: 'forget'; readonly id: string }
  | { readonly kind: 'renew' }
  | { readonly kind: 'fence' }
  | { readonly kind: 'announce-restart'; readonly timeoutMs: number | undefined }
  /** These two are answered by `suspended` and `resumed`. */
  | { readonly kind: 'suspend' | 'resume' }
  | { readonly kind: 'leave'; readonly quietly: boolean };

export interface HeartbeatStats extends Pick<HeartbeatStatus, 'pings' | 'nodesByHost' | 'packets'> {
  readonly linkFaults: readonly string[];
  readonly keyMismatches: readonly KeyMismatch[];
}

export type HeartbeatReport =
  | { readonly kind: 'ready'; readonly watchdogMs: number | undefined }
  | { readonly kind: 'events'; readonly events: readonly MembershipEvent[] }
  | { readonly kind: 'suspended'; readonly state: HeartbeatState }
  | { readonly kind: 'resumed'; readonly isLate: boolean }
  | { readonly kind: 'stats'; readonly stats: HeartbeatStats }
  | { readonly kind: 'leases'; readonly kept: readonly string[] };

const [LAST_BEAT, PAUSES, ENDED] = [0, 1, 2];

/** Shared memory from which the main thread can tell, at any moment, whether its view is stale. */
export class ThreadLiveness {
  private readonly cells: BigInt64Array;

  constructor(readonly shared = new SharedArrayBuffer(3 * BigInt64Array.BYTES_PER_ELEMENT)) {
    this.cells = new BigInt64Array(shared);
  }

  /** Call before `recordBeat` for the beat that ends the pause. */
  recordPause(): void {
    Atomics.add(this.cells, PAUSES, 1n);
  }

  recordBeat(agoMs: number): void {
    Atomics.store(this.cells, LAST_BEAT, process.hrtime.bigint() - BigInt(Math.round(agoMs * 1e6)));
  }

  recordEnd(): void {
    Atomics.store(this.cells, ENDED, 1n);
    Atomics.notify(this.cells, ENDED);
  }

  blockUntilEnd(longestMs: number): void {
    Atomics.wait(this.cells, ENDED, 0n, longestMs);
  }

  isCurrent(longestSilenceMs: number, knownPauses: number): boolean {
    const silenceMs = Number(process.hrtime.bigint() - Atomics.load(this.cells, LAST_BEAT)) / 1e6;
    return silenceMs <= longestSilenceMs && Number(Atomics.load(this.cells, PAUSES)) === knownPauses;
  }
}
