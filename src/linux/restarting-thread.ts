import { Worker, type WorkerOptions } from 'node:worker_threads';
import { Backoff, type Clock, type Timer } from '../util/clock.js';
import type { Log } from '../util/log.js';

export interface ThreadParts<Report> {
  /** For the log, as in "the BGP thread". */
  readonly name: string;
  /** What follows while it does not run, as in "no route is announced". */
  readonly consequence: string;
  readonly script: URL;
  readonly clock: Clock;
  readonly log: Log;
  options(isFirst: boolean): WorkerOptions;
  onReport(report: Report): void;
  onExit(): void;
}

/** A worker thread that is started again if it ends, and is then given the last command of each kind. */
export class RestartingThread<Command extends { readonly kind: string }, Report> {
  private worker: Worker | undefined;
  private readonly commands = new Map<string, Command>();
  private readonly backoff = new Backoff(500, 30_000);
  private timer: Timer | undefined;
  private isStopping = false;

  constructor(private readonly parts: ThreadParts<Report>) {
    this.spawn(true);
  }

  /** For a command that says what is wanted from now on. */
  set(command: Command): void {
    this.commands.set(command.kind, command);
    this.worker?.postMessage(command);
  }

  /** For a command that a later thread must not get. False if no thread is running. */
  post(command: Command): boolean {
    this.worker?.postMessage(command);
    return this.worker !== undefined;
  }

  /** Sends the command that ends the thread, and cuts the thread off if it takes longer than `withinMs`. */
  async stop(command: Command, withinMs: number): Promise<void> {
    const { worker } = this;
    this.isStopping = true;
    this.timer?.cancel();
    if (!worker) return;
    worker.postMessage(command);
    const timeout = this.parts.clock.after(withinMs, () => this.terminate());
    await new Promise((resolve) => worker.once('exit', resolve));
    timeout.cancel();
  }

  terminate(): void {
    void this.worker?.terminate();
  }

  private spawn(isFirst: boolean): void {
    const { parts } = this;
    const { name, consequence, clock, log } = parts;
    const worker = (this.worker = new Worker(parts.script, parts.options(isFirst)));
    worker.on('message', (report: Report) => {
      log.clear('thread', `the ${name} thread runs again`);
      parts.onReport(report);
    });
    worker.on('error', (error) => {
      // It cannot start while the process has no descriptor left.
      const isShortage = /EMFILE|ENFILE|EAGAIN/.test(error.message);
      if (!isShortage) log.error(`internal error, please report it: ${error.stack ?? String(error)}`);
      log.raise('thread', {
        severity: 'error',
        message: `the ${name} thread has ended, so ${consequence}: ${error.message}`,
        fix: 'the daemon keeps starting it again; if it cannot, raise its limits or restart it',
      });
    });
    worker.on('exit', () => {
      this.worker = undefined;
      parts.onExit();
      if (!this.isStopping) this.timer = clock.after(this.backoff.next(), () => this.spawn(false));
    });
    for (const command of this.commands.values()) worker.postMessage(command);
  }
}
