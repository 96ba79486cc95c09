import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Dataplane } from '../model/dataplane.js';
import { serviceKey } from '../model/table.js';
import { sleep, type Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import type { ServiceController, WorkQueue } from './service-controller.js';

/** The longest that the director keeps the thread before it lets checks and timers run. */
const SLICE_MS = 8;

/** Does all table work, one service at a time. A changed verdict goes ahead of routine read-backs. */
export class TableWorker implements WorkQueue {
  /** Why the table could not be read the last time. */
  readError: string | undefined;
  private readonly toDecide = new Set<ServiceController>();
  private readonly toList = new Set<ServiceController>();
  private readonly toRead = new Set<ServiceController>();
  private waiting: { controllers: Set<ServiceController>; done: () => void }[] = [];
  private working: Promise<void> | undefined;
  private sliceEndsAt = 0;

  constructor(
    private readonly dataplane: Dataplane,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly onProgress: () => void,
  ) {}

  get undecided(): boolean {
    return this.toDecide.size > 0;
  }

  decideSoon(controller: ServiceController): void {
    this.toDecide.add(controller);
    this.start();
  }

  verifySoon(controller: ServiceController): void {
    this.toList.add(controller);
    this.start();
  }

  /** Resolves once each of these has been read back and brought up to date, or that has failed. */
  verify(controllers: Iterable<ServiceController>): Promise<void> {
    const pending = new Set(controllers);
    if (pending.size === 0) return Promise.resolve();
    for (const controller of pending) this.verifySoon(controller);
    return new Promise((done) => this.waiting.push({ controllers: pending, done }));
  }

  /** Resolves once no work is left. */
  async idle(): Promise<void> {
    await this.working;
  }

  yieldIfDue(): Promise<void> | undefined {
    if (this.clock.now() < this.sliceEndsAt) return undefined;
    return nextTurn().then(() => void (this.sliceEndsAt = this.clock.now() + SLICE_MS));
  }

  private start(): void {
    // Waiting one turn gathers the results that arrived together into one decision.
    this.working ??= nextTurn().then(() => this.work());
  }

  private async work(): Promise<void> {
    this.sliceEndsAt = this.clock.now() + SLICE_MS;
    while (this.toDecide.size + this.toList.size + this.toRead.size > 0) {
      for (const controller of [...this.toDecide]) {
        if (this.toDecide.delete(controller)) await this.decide(controller);
      }
      if (this.toList.size > 0) await this.listServices();
      for (const controller of this.toRead) {
        await this.readAndSync(controller);
        await this.yieldIfDue();
        if (this.toDecide.size > 0) break;
      }
      this.onProgress();
    }
    if (this.readError === undefined) this.log.clear('table', 'the table can be read again');
    this.working = undefined;
  }

  private async decide(controller: ServiceController): Promise<void> {
    const startedAt = this.clock.now();
    await this.attempt(() => controller.sync());
    // A decision costs in proportion to the service. A huge one is followed by a pause, and takes more results at a time.
    const tookMs = this.clock.now() - startedAt;
    if (tookMs > SLICE_MS && this.toDecide.size === 0) await sleep(this.clock, Math.min(tookMs, 50));
    await this.yieldIfDue();
  }

  private async listServices(): Promise<void> {
    const controllers = [...this.toList];
    this.toList.clear();
    const listed = await this.attempt(async () => {
      const services = await this.dataplane.readServices();
      const byKey = new Map(services.map((service) => [serviceKey(service.id), service]));
      for (const controller of controllers) {
        controller.noteService(byKey.get(controller.key));
        this.toRead.add(controller);
      }
    });
    if (listed) this.readError = undefined;
    else for (const controller of controllers) this.finished(controller);
  }

  private async readAndSync(controller: ServiceController): Promise<void> {
    this.toRead.delete(controller);
    await this.attempt(async () => {
      await controller.readBack();
      await controller.sync();
    });
    if (!this.toList.has(controller)) this.finished(controller);
  }

  private finished(controller: ServiceController): void {
    this.waiting = this.waiting.filter(({ controllers, done }) => {
      controllers.delete(controller);
      if (controllers.size === 0) done();
      return controllers.size > 0;
    });
  }

  /** The next read-back tries again, so a failure is only reported. */
  private async attempt(task: () => Promise<void>): Promise<boolean> {
    try {
      await task();
      return true;
    } catch (error) {
      const readError = `cannot read the table: ${errorMessage(error)}`;
      this.log.raise('table', {
        severity: 'error',
        message: readError,
        fix: 'remove the cause; the daemon keeps trying',
      });
      this.readError = readError;
      return false;
    }
  }
}
