import { Backoff, sleep, type Clock } from '../util/clock.js';
import type { Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';

/** A source is read this often even if it reports no change, which finds a watch that has died silently. */
const READ_AGAIN_MS = 10_000;
/** The shortest time between two reads, so that a burst of changes causes only one. */
const SHORTEST_GAP_MS = 25;

/** Content that is always read whole, with a way to wait for its next change. */
export interface Source<Content> {
  /** Rejects with the cause. */
  read(signal: AbortSignal): Promise<Content>;
  /** Resolves once the content may differ from the last `read`. It must settle when `signal` aborts. */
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
 * Reads a source whole after every change and failure. Change events are never applied one by one, so
 * an event that is lost in a reconnect or a compaction cannot leave stale content behind.
 */
export function follow<Content>(
  source: Source<Content>,
  clock: Clock,
  listener: SourceListener<Content>,
): Subscription {
  const stopping = new AbortController();
  const { signal } = stopping;
  const backoff = new Backoff(100, 600);
  const readAndWait = async (): Promise<number> => {
    let readAgainMs = READ_AGAIN_MS;
    try {
      const content = await source.read(signal);
      if (!signal.aborted) readAgainMs = listener.onContent(content) ?? READ_AGAIN_MS;
    } catch (error) {
      if (!signal.aborted) listener.onFailure(errorMessage(error));
      return backoff.next();
    }
    // A failed watch is not reported. The source is read again after a back-off, and that read reports any failure.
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
    while (!signal.aborted) await sleep(clock, await readAndWait(), signal);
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
