import { once } from 'node:events';
import { Backoff, type Clock } from '../util/clock.js';
import type { Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';

/** A source is read this often even if it reports no change, which finds a watch that has died silently. */
const READ_AGAIN_MS = 10_000;
/** Lets a burst of changes pass as one. */
const SHORTEST_GAP_MS = 25;

/** Something that can be read whole, and can tell when that is worth doing again. */
export interface Source<Content> {
  /** Rejects with the cause. */
  read(signal: AbortSignal): Promise<Content>;
  /** Resolves once the content may differ from the last `read`. It ends, either way, when `signal` aborts. */
  changed(signal: AbortSignal): Promise<void>;
  close?(): void;
  /** How old the content was at the last `read`, where the source can tell. */
  readonly ageMs?: number;
}

export interface SourceListener<Content> {
  /** Also called when nothing has changed. It may return how soon the source must be read again. */
  onContent(content: Content): number | void;
  onFailure(cause: string): void;
}

/**
 * Reads a source whole after every change and failure. Nothing is ever patched together from events, so a
 * reconnect, a compaction or a restored backup cannot leave anything stale behind.
 */
export function follow<Content>(
  source: Source<Content>,
  clock: Clock,
  listener: SourceListener<Content>,
): Subscription {
  const stopping = new AbortController();
  const { signal } = stopping;
  const backoff = new Backoff(100, 600);
  const round = async (): Promise<number> => {
    let readAgainMs = READ_AGAIN_MS;
    try {
      const content = await source.read(signal);
      if (!signal.aborted) readAgainMs = listener.onContent(content) ?? READ_AGAIN_MS;
    } catch (error) {
      if (!signal.aborted) listener.onFailure(errorMessage(error));
      return backoff.next();
    }
    // A watch that fails turns into polling, and the next read tells whether the source is in trouble.
    const watched = await within(clock, readAgainMs, signal, (limit) =>
      source.changed(limit).then(
        () => true,
        () => limit.aborted,
      ),
    );
    if (!watched) return backoff.next();
    backoff.reset();
    return SHORTEST_GAP_MS;
  };
  void (async () => {
    while (!signal.aborted) await pause(clock, await round(), signal);
  })();
  return {
    stop() {
      stopping.abort();
      source.close?.();
    },
  };
}

/** Runs a task with a signal that aborts after `limitMs`, or with `outer`. */
export async function within<Result>(
  clock: Clock,
  limitMs: number,
  outer: AbortSignal,
  task: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  const controller = new AbortController();
  const abort = (): void => controller.abort(new Error('no answer in time'));
  const timer = clock.after(limitMs, abort);
  if (outer.aborted) abort();
  outer.addEventListener('abort', abort);
  try {
    return await task(controller.signal);
  } finally {
    timer.cancel();
    outer.removeEventListener('abort', abort);
  }
}

/** Waits, but no longer than until `signal` aborts. */
export function pause(clock: Clock, delayMs: number, signal: AbortSignal): Promise<void> {
  return within(clock, delayMs, signal, async (limit) => {
    if (!limit.aborted) await once(limit, 'abort');
  });
}
