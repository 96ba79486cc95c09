import { idsOf } from '../../linux/accounts.js';
import { runToEnd } from '../../linux/program.js';
import type { Hook } from '../../model/hooks.js';
import { sleep, type Clock, type Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import type { NotifiedState } from '../../vrrp/public/config.js';
import type { VrrpTransition } from '../../vrrp/public/status.js';

/** A hook may run for as long as it likes, until it has held up those of a later state for this long. */
const LONGEST_DELAY_MS = 10_000;
/** Of an instance that changes faster than its hooks end, the oldest states are passed over. */
const MOST_WAITING = 16;

/** The state as hooks and the fifo are told of it. */
export function notifiedState({ state, notify }: VrrpTransition): NotifiedState {
  return state === 'deleted' && !notify.tellsDeletion ? 'fault' : state;
}

interface Queue {
  readonly waiting: VrrpTransition[];
  running: AbortController;
  /** Ends the running hooks. It is set while a later state waits. */
  deadline: Timer | undefined;
  done?: Promise<void>;
}

/** Runs the notify hooks. Those of one instance or group run in the order of its states, so the last word is true. */
export class VrrpHooks {
  private readonly queues = new Map<string, Queue>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  note(transition: VrrpTransition): void {
    if (callsFor(transition).length === 0) return;
    const key = `${transition.subject} ${transition.name}`;
    const queue = this.queues.get(key) ?? {
      waiting: [],
      running: new AbortController(),
      deadline: undefined,
    };
    this.queues.set(key, queue);
    if (queue.waiting.push(transition) > MOST_WAITING) queue.waiting.shift();
    if (queue.done) this.limitDelay(queue);
    else queue.done = this.runInTurn(key, queue);
  }

  /** Waits at most `withinMs` for the hooks to end. One that takes longer is left running, unless others wait for it. */
  async close(withinMs: number): Promise<void> {
    const wait = async (): Promise<void> => {
      const ended = new AbortController();
      void Promise.all([...this.queues.values()].flatMap(({ done }) => done ?? [])).then(() => ended.abort());
      await sleep(this.clock, withinMs / 2, ended.signal);
    };
    await wait();
    for (const { waiting, running } of this.queues.values()) if (waiting.length > 0) running.abort();
    await wait();
  }

  private limitDelay(queue: Queue): void {
    queue.deadline ??= this.clock.after(LONGEST_DELAY_MS, () => queue.running.abort());
  }

  private async runInTurn(key: string, queue: Queue): Promise<void> {
    for (let transition; (transition = queue.waiting.shift());) {
      const { name } = transition;
      const { signal } = (queue.running = new AbortController());
      if (queue.waiting.length > 0) this.limitDelay(queue);
      await Promise.all(callsFor(transition).map((hook) => this.run(hook, name, signal)));
      queue.deadline?.cancel();
      queue.deadline = undefined;
    }
    this.queues.delete(key);
  }

  private async run(
    { name, program, arguments: args, account }: Hook,
    subject: string,
    signal: AbortSignal,
  ): Promise<void> {
    const what = `${name} of ${subject}`;
    const ids = account && (await idsOf(account));
    if (account && !ids) return this.log.warn(`${what} was not run: there is no such user or group`);
    const options = { ...ids, clock: this.clock, timeoutMs: Infinity, signal, discardsOutput: true };
    const { status, failure } = await runToEnd(program, args, options);
    if (status === 0) this.log.debug(`ran ${what}`);
    else if (failure !== 'aborted') this.log.warn(`${what} ended with ${failure ?? `status ${status}`}`);
    else this.log.warn(`${what} was killed, as it held up the hooks of a later state`);
  }
}

function callsFor(transition: VrrpTransition): Hook[] {
  const { subject, name, priority, notify } = transition;
  const state = notifiedState(transition);
  const { onAny } = notify;
  const facts = [subject.toUpperCase(), name, state.toUpperCase(), String(priority)];
  return [
    notify.onState[state] ?? [],
    onAny ? { ...onAny, arguments: [...onAny.arguments, ...facts] } : [],
  ].flat();
}
