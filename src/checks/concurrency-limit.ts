import type { Probe } from './public/probe.js';

/** A costly check counts as this many plain ones, which is about what a TLS handshake costs against a connect. */
export const COSTLY_WEIGHT = 64;
const FIRST_LIMIT = 16 * COSTLY_WEIGHT;
const LOWEST_LIMIT = 2 * COSTLY_WEIGHT;
/** While the thread is mostly idle, the limit stays this many times above what is used, for bursts. */
const HEADROOM = 3;
/** An operator's command takes dozens of turns of the event loop, so turns longer than this make it noticeably slow. */
const LONG_TURN_MS = 40;

/** Whether it may make a TLS handshake, start a program or use a driver. */
export function isCostly(probe: Probe): boolean {
  switch (probe.kind) {
    case 'http':
      return probe.http2 === true || probe.requests.some(({ secure }) => secure);
    case 'connect':
    case 'idle':
      return probe.tls !== undefined;
    case 'combined':
      return isCostly(probe.negotiate);
    case 'ping':
    case 'sctp':
    case 'udp':
    case 'datagram':
    case 'file':
    case 'dnsquery':
      return false;
    default:
      return probe.kind === 'command' || probe.transport === 'tcp';
  }
}

/** What happened since the last sample. Checks are counted by their weight. */
export interface LoopSample {
  readonly elapsedMs: number;
  /** For how much of that the event loop had nothing to do. */
  readonly idleMs: number;
  /** Checks that ended, or ceased to count. */
  readonly finished: number;
  /** The most that ran at once. */
  readonly peak: number;
}

/**
 * How many plain checks may run at once. Their replies can all arrive in one turn of the event loop, and what that
 * costs depends on the machine and its other work, so the limit adapts to the measured load of the loop.
 */
export class ConcurrencyLimit {
  value = FIRST_LIMIT;

  adjust({ elapsedMs, idleMs, finished, peak }: LoopSample): void {
    if (elapsedMs > LONG_TURN_MS && idleMs < elapsedMs / 10) {
      this.value = Math.max(LOWEST_LIMIT, Math.floor(this.value / 2));
    } else if (idleMs > elapsedMs / 2) {
      // Only a check that has finished has shown its cost.
      if (peak * HEADROOM > this.value) this.value += Math.min(finished, this.value);
    } else if (peak >= this.value) {
      this.value += Math.ceil(Math.min(finished, this.value) / 8);
    }
  }
}
