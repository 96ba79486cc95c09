import { existsSync } from 'node:fs';
import { unfinishedEnd } from '../config/truncation.js';
import { readVersion, STILL_BEING_WRITTEN, type FileVersion } from '../linux/file-version.js';
import { sleep, type Clock } from '../util/clock.js';
import { decodeLossless } from '../util/decode.js';
import type { Parsed } from '../util/diagnostic.js';
import { describeHold, EditGuard, endsMidLine, LONG_HOLD_MS, STILL_MS } from '../util/edit-guard.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import { isTransientError, refused, unreadable, type Format, type Loader, type Version } from './load.js';

const WRITER_POLL_MS = 50;
/** How long a reload that somebody asked for waits for a writer, before it is refused. */
const RELOAD_WAIT_MS = 1000;
/** How long a start waits. It then goes on, as a program that never closes the file must not keep a director down. */
const START_WAIT_MS = 10_000;
/** A start has only weak signs that a closed file is unfinished, so it gives one less time than a reload does. */
const START_STILL_MS = 1000;
const READ_RETRY_MS = 500;
const CUT_OFF = 'the file looks cut off in this line; if it is whole, end it with a line break';

type Content = FileVersion & { readonly text: string };

/** A file of the daemon's, read so that a half-written version is never put into force. */
export class GuardedFile<Value> {
  private readonly guard = new EditGuard();
  private inForce: Version<Value> | undefined;
  private candidate: Version<Value> | undefined;
  /** As last read. Undefined if it could not be. */
  private latestText: string | undefined;
  /** When the version that is being waited for should be looked at again. */
  private heldUntil: number | undefined;
  private heldSince: number | undefined;
  private toldCause: string | undefined;

  constructor(
    readonly path: string,
    public format: Format<Value>,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Whether the file has a version that is waiting for its writer. */
  get isHeld(): boolean {
    return this.heldUntil !== undefined;
  }

  /** The text that the last `read` gave a value or an error for. */
  get text(): string | undefined {
    return this.isHeld ? this.inForce?.text : this.latestText;
  }

  get differsFromVersionInForce(): boolean {
    return this.latestText !== this.inForce?.text;
  }

  /** If nobody has asked for it (`isAutomatic`), a version that may be unfinished is held, and the one in force given. */
  async read(isAutomatic: boolean): Promise<Parsed<Value>> {
    const parsed = await this.readOnce(isAutomatic).catch((error: unknown) => {
      // The parser's code is loaded on first use.
      if (!isTransientError(error)) throw error;
      return this.cannotRead(error, isAutomatic);
    });
    if (!this.isHeld) {
      this.heldSince = undefined;
      this.log.clear(this.problemKey, `${this.path}: no edit is waiting any more`);
    }
    return parsed;
  }

  private get problemKey(): string {
    return `held:${this.path}`;
  }

  private cannotRead(error: unknown, isAutomatic: boolean): Parsed<Value> {
    return this.inForce && isAutomatic && isTransientError(error)
      ? this.hold(this.inForce, READ_RETRY_MS, `cannot read the file (${errorMessage(error)}); trying again`)
      : unreadable(this.path, error);
  }

  private async readOnce(isAutomatic: boolean): Promise<Parsed<Value>> {
    const { inForce } = this;
    this.candidate = this.heldUntil = this.latestText = undefined;
    let content: Content;
    try {
      content = await (inForce && isAutomatic ? this.content() : this.awaitWriter());
    } catch (error) {
      return this.cannotRead(error, isAutomatic);
    }
    const { text, bytes, isBeingWritten } = content;
    this.latestText = text;
    if (inForce && isBeingWritten && text !== inForce.text) {
      return isAutomatic
        ? this.hold(inForce, 0, `${STILL_BEING_WRITTEN}; waiting`)
        : refused(this.path, 1, STILL_BEING_WRITTEN);
    }
    const parsed = await this.format.parse(text, bytes);
    if (parsed.value === undefined) return parsed;
    this.candidate = { text, value: parsed.value };
    if (inForce) return this.judge(inForce, this.candidate, content.ageMs, isAutomatic) ?? parsed;
    if (isBeingWritten) {
      this.log.warn(`${this.path}: ${STILL_BEING_WRITTEN}; using it as it is`);
      this.heldUntil = 0;
    }
    return parsed;
  }

  /** The value that the last `read` gave has been put into force. */
  accept(): void {
    if (!this.candidate) return;
    this.inForce = this.candidate;
    this.toldCause = undefined;
    this.guard.used(this.inForce.text);
  }

  /** Whether another `read` would now give something new. */
  async isDue(): Promise<boolean> {
    const content = await this.content().catch(() => undefined);
    if (content?.isBeingWritten) return false;
    return content?.text !== this.latestText || this.clock.now() >= (this.heldUntil ?? Infinity);
  }

  /** What to give in place of a new version, or undefined if that may be used. */
  private judge(
    before: Version<Value>,
    after: Version<Value>,
    ageMs: number,
    isAutomatic: boolean,
  ): Parsed<Value> | undefined {
    const { guard, format, path } = this;
    const { text } = after;
    const end = guard.mayBeCutOff(text) ? unfinishedEnd(before.text, text) : undefined;
    const removal = isAutomatic || end ? format.loss(before, after) : undefined;
    const loss = end ? { effect: 'ends without a line break', isLarge: true } : removal;
    const included = format.includedText?.(after.value);
    // The age of this file says nothing about the ones that it includes, or no longer finds.
    const stillMs = included === format.includedText?.(before.value) ? ageMs : 0;
    const waitMs = guard.waitMs(text + (included ?? ''), loss, stillMs, this.clock.now());
    const objection = format.objection?.(before.value, after.value);
    if (objection !== undefined) return refused(path, 1, objection);
    if (end === 'cut' || (end && removal?.endsEarly)) return refused(path, text.split('\n').length, CUT_OFF);
    return isAutomatic && loss && waitMs > 0 ? this.hold(before, waitMs, describeHold(loss)) : undefined;
  }

  private hold({ value }: Version<Value>, waitMs: number, cause: string): Parsed<Value> {
    if (cause !== this.toldCause) this.log.info(`${this.path}: ${cause}`);
    this.toldCause = cause;
    this.candidate = undefined;
    const now = this.clock.now();
    this.heldUntil = now + waitMs;
    this.heldSince ??= now;
    if (now - this.heldSince >= LONG_HOLD_MS) {
      this.log.raise(this.problemKey, {
        severity: 'warning',
        message: `${this.path} is not in force: ${cause}`,
        fix: 'remove the cause; if the file is whole, "ballast reload" applies it',
      });
    }
    return { value, diagnostics: [] };
  }

  /** Waits a while if the file has a writer, or is new and plainly unfinished. */
  private async awaitWriter(): Promise<Content> {
    const { clock, inForce } = this;
    const startedAt = clock.now();
    const stillMs = inForce ? STILL_MS : START_STILL_MS;
    for (let polls = 0; ; polls++) {
      const content = await this.content();
      const { text, ageMs, isBeingWritten } = content;
      if (text === inForce?.text) return content;
      // With a version in force, `judge` can tell more about a last line without its line break.
      const looksCut = text === '' || (!inForce && endsMidLine(text));
      if (!isBeingWritten && !(looksCut && ageMs < stillMs)) return content;
      const forWriterMs = inForce ? RELOAD_WAIT_MS : START_WAIT_MS;
      if (clock.now() - startedAt >= (isBeingWritten ? forWriterMs : stillMs)) return content;
      const cause = isBeingWritten
        ? STILL_BEING_WRITTEN
        : 'the file is new, and is empty or ends within a line';
      if (polls === 0) this.log.info(`${this.path}: ${cause}; waiting`);
      await sleep(clock, WRITER_POLL_MS);
    }
  }

  private async content(): Promise<Content> {
    try {
      const version = await readVersion(this.path, this.format.mostBytes, this.clock);
      return { ...version, text: decodeLossless(version.bytes) };
    } catch (error) {
      if (!this.format.isOptional || existsSync(this.path)) throw error;
      // A file that was there may be between its removal and its replacement.
      return { bytes: Buffer.alloc(0), text: '', isBeingWritten: false, ageMs: this.inForce ? 0 : STILL_MS };
    }
  }
}

/** Files that are read only at a start and on request, each against its last version that was accepted. */
export class GuardedFiles {
  private readonly files = new Map<string, GuardedFile<unknown>>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  readonly load: Loader = <Value>(path: string, format: Format<Value>) => {
    const known = this.files.get(path) as GuardedFile<Value> | undefined;
    const file = known ?? new GuardedFile(path, format, this.clock, this.log);
    this.files.set(path, file);
    file.format = format;
    return file.read(false);
  };

  accept(): void {
    for (const file of this.files.values()) file.accept();
  }
}
