import { isDeepStrictEqual } from 'node:util';
import { idsOf } from '../../linux/accounts.js';
import { FifoWriter } from '../../linux/fifo.js';
import { runToEnd } from '../../linux/program.js';
import type { Service } from '../../model/config.js';
import type { EventOf } from '../../model/events.js';
import type { NotifyFifo } from '../../model/hooks.js';
import { sleep, type Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { TaskQueue } from '../../util/task-queue.js';
import { errorCode, errorMessage, printable } from '../../util/text.js';
import { serverAsKeepalived, serviceAsKeepalived } from '../keepalived/names.js';
import { notifiedState } from './vrrp-hooks.js';

/** A reader gets this long to see the last lines, and the end of the pipe. */
const LAST_LINES_MS = 1000;

interface OpenFifo {
  readonly fifo: NotifyFifo;
  readonly writer: FifoWriter;
  readonly endReader: AbortController;
  readonly reading: Promise<unknown> | undefined;
}

/** Writes a line for each change of state to the named pipes, in keepalived's form. */
export class NotifyFifos {
  private open: OpenFifo[] = [];
  private isInUse = false;
  /** As last written, by the name of the service. The director tells it again after each reload. */
  private readonly serviceIsUp = new Map<string, boolean>();
  /** Lines wait here while a pipe is being opened. */
  private readonly tasks = new TaskQueue();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  configure(fifos: readonly NotifyFifo[], services: readonly Service[]): void {
    const names = new Set(this.serviceIsUp.size > 0 ? services.map(serviceAsKeepalived) : []);
    for (const name of this.serviceIsUp.keys()) {
      if (names.has(name)) continue;
      this.noteService(name, false);
      this.serviceIsUp.delete(name);
    }
    this.use(fifos);
  }

  note(event: EventOf<'vrrp' | 'server' | 'outage' | 'quorum'>): void {
    if (!this.isInUse) return;
    if (event.kind === 'vrrp') this.send('vrrp', vrrpLine(event));
    else if (event.kind === 'server') this.send('services', serverLine(event));
    else if (event.kind === 'quorum') this.noteService(serviceAsKeepalived(event.service), event.held);
    else if (!event.service.quorum) this.noteService(serviceAsKeepalived(event.service), !event.active);
  }

  async close(): Promise<void> {
    this.use([]);
    await this.tasks.idle();
  }

  private use(fifos: readonly NotifyFifo[]): void {
    this.isInUse = fifos.length > 0;
    void this.tasks.run(async () => {
      const isKept = ({ fifo }: OpenFifo): boolean => fifos.some((each) => isDeepStrictEqual(each, fifo));
      await Promise.all(this.open.filter((each) => !isKept(each)).map((each) => this.closeOne(each)));
      this.open = this.open.filter(isKept);
      for (const fifo of fifos)
        if (!this.open.some((each) => each.fifo.path === fifo.path)) await this.openOne(fifo);
    });
  }

  private noteService(name: string, isUp: boolean): void {
    if (this.serviceIsUp.get(name) !== isUp) this.send('services', `VS ${name} ${isUp ? 'UP' : 'DOWN'}`);
    this.serviceIsUp.set(name, isUp);
  }

  private send(subject: NotifyFifo['about'][number], line: string | undefined): void {
    if (line === undefined) return;
    void this.tasks.run(async () => {
      for (const each of this.open)
        if (each.fifo.about.includes(subject)) this.write(each, `${printable(line)}\n`);
    });
  }

  private async openOne(fifo: NotifyFifo): Promise<void> {
    const { path, owner, reader } = fifo;
    try {
      const writer = new FifoWriter(path, owner && (await idsOf(owner)));
      const endReader = new AbortController();
      this.open.push({
        fifo,
        writer,
        endReader,
        reading: reader && this.runReader(reader, path, endReader.signal),
      });
      this.log.clear(`fifo:${path}`);
    } catch (error) {
      const message = `cannot use the notify_fifo ${path}: ${errorMessage(error)}`;
      this.log.raise(`fifo:${path}`, {
        severity: 'error',
        message,
        fix: 'remove the cause, and run "ballast reload"',
      });
    }
  }

  private async runReader(
    reader: NonNullable<NotifyFifo['reader']>,
    path: string,
    signal: AbortSignal,
  ): Promise<void> {
    const ids = reader.account && (await idsOf(reader.account));
    if (reader.account && !ids)
      return this.log.warn(`${reader.name} was not run: there is no such user or group`);
    const options = { ...ids, clock: this.clock, timeoutMs: Infinity, signal, discardsOutput: true };
    const { status, failure } = await runToEnd(reader.program, [...reader.arguments, path], options);
    if (status !== 0 && !signal.aborted)
      this.log.warn(`${reader.name} ended with ${failure ?? `status ${status}`}`);
  }

  private async closeOne({ fifo, writer, endReader, reading }: OpenFifo): Promise<void> {
    writer.close();
    this.log.clear(`fifo:${fifo.path}`);
    void (reading ?? Promise.resolve()).then(() => endReader.abort());
    await sleep(this.clock, LAST_LINES_MS, endReader.signal);
    endReader.abort();
  }

  private write({ fifo: { path }, writer }: OpenFifo, line: string): void {
    try {
      writer.write(line);
      this.log.clear(`fifo:${path}`);
    } catch (error) {
      const cause = errorCode(error) === 'EAGAIN' ? 'it is full' : errorMessage(error);
      const message = `the notify_fifo ${path} loses lines: ${cause}`;
      this.log.raise(`fifo:${path}`, { severity: 'warning', message, fix: 'start its reader' });
    }
  }
}

function vrrpLine(event: EventOf<'vrrp'>): string {
  return `${event.subject.toUpperCase()} "${event.name}" ${notifiedState(event).toUpperCase()} ${event.priority}`;
}

function serverLine(event: EventOf<'server'>): string | undefined {
  const service = serviceAsKeepalived(event.service);
  const [before, after] = [event.before, event.state].map((state) =>
    !state || state.health === 'unknown' ? undefined : state.health === 'up' ? 'UP' : 'DOWN',
  );
  return after === undefined || after === before
    ? undefined
    : `RS ${serverAsKeepalived(event.server, event.service)} ${service} ${after}`;
}
