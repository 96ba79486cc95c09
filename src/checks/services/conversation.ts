import { once } from 'node:events';
import type { Socket } from 'node:net';
import { encodeText } from '../../util/decode.js';
import type { Attempt } from '../attempt.js';
import type { DialOptions } from '../dial-options.js';
import { dial, loadTls } from '../dial.js';
import { stateless, type ProberFactory } from '../prober.js';
import type { ServiceProbe } from '../public/probe.js';
import { serverFailure, LONGEST_REPLY_BYTES, MOST_DRAINED_BYTES, type ProbeResult } from '../result.js';

const LONGEST_LINE_BYTES = 64 * 1024;
const MOST_LINES = 10_000;

/** The connection of a request-and-reply protocol. What arrives is read as Latin-1, and bounded. */
export class Conversation {
  private unread = '';
  private receivedBytes = 0;
  private linesRead = 0;
  private end: Error | 'closed' | undefined;
  private handshaking = false;
  private wake: (() => void) | undefined;

  private constructor(
    private readonly attempt: Attempt,
    public socket: Socket,
  ) {
    this.listen(socket);
  }

  private listen(socket: Socket): void {
    const finish = (end: Error | 'closed'): void => {
      this.end ??= end;
      this.wake?.();
    };
    socket.on('data', (chunk: Buffer) => {
      if (!this.end) this.unread += chunk.toString('latin1');
      this.receivedBytes += chunk.length;
      if (this.receivedBytes > LONGEST_REPLY_BYTES) this.end ??= serverFailure('the reply is too long');
      if (this.receivedBytes > MOST_DRAINED_BYTES) socket.destroy();
      this.wake?.();
    });
    socket
      .on('error', finish)
      .on('end', () => finish('closed'))
      .on('close', () => finish('closed'));
    if (socket.destroyed) finish(socket.errored ?? 'closed');
  }

  static async open(attempt: Attempt, options: DialOptions = {}): Promise<Conversation> {
    return new Conversation(attempt, await dial(attempt, options));
  }

  /** Goes on with TLS. */
  async startTls(options: DialOptions): Promise<void> {
    // An attacker on the path could have injected these bytes (RFC 3207, section 6).
    if (this.unread !== '') throw serverFailure('the server sent more before the TLS handshake');
    this.handshaking = true;
    const { startTls } = await loadTls(this.attempt);
    this.socket = await startTls(this.attempt, this.socket, options);
    this.handshaking = false;
    this.listen(this.socket);
  }

  /** A string is sent as a line, with CRLF added. */
  send(message: string | Buffer): void {
    this.socket.write(typeof message === 'string' ? encodeText(`${message}\r\n`) : message);
  }

  /** The next line without its ending. `what` names it for a failure, as in `the greeting`. */
  async line(what: string): Promise<string> {
    const line = await this.rawLine(what);
    if (line === undefined) throw serverFailure(`connection closed before ${what}`);
    return line.replace(/\r?\n$/, '');
  }

  /** With its ending, which the last may lack. Undefined once the server has closed. */
  async rawLine(what: string): Promise<string | undefined> {
    if (++this.linesRead > MOST_LINES) throw serverFailure('the reply has too many lines');
    const whole = (): boolean => this.unread.includes('\n') || this.unread.length > LONGEST_LINE_BYTES;
    await this.waitUntil(what, whole);
    const length = this.unread.indexOf('\n') + 1 || this.unread.length;
    if (length > LONGEST_LINE_BYTES) throw serverFailure('the reply has too long a line');
    return length === 0 ? undefined : this.take(length);
  }

  async bytes(count: number, what: string): Promise<string> {
    await this.waitUntil(what, () => this.unread.length >= count);
    if (this.unread.length < count) throw serverFailure(`connection closed before ${what}`);
    return this.take(count);
  }

  /** All until the server closes, or as much as a check reads. */
  async rest(what: string): Promise<string> {
    await this.waitUntil(what, () => this.receivedBytes > LONGEST_REPLY_BYTES);
    return this.take(LONGEST_REPLY_BYTES);
  }

  /** The error to throw for an unexpected answer. */
  refusal(what: string, answer: string): Error {
    return serverFailure(`${what}: ${this.attempt.quote(answer)}`);
  }

  /** Sets the result, sends `quitCommand` or else half-closes, and waits briefly for the server to close. */
  async closeCleanly(result: ProbeResult, quitCommand?: string | Buffer): Promise<ProbeResult> {
    if (this.end === 'closed' || this.socket.destroyed || this.handshaking) return result;
    this.attempt.setResult(result);
    if (quitCommand === undefined) this.socket.end();
    else this.send(quitCommand);
    if (!this.socket.closed) await once(this.socket, 'close');
    return result;
  }

  /** Also returns when the server has closed. */
  private async waitUntil(what: string, condition: () => boolean): Promise<void> {
    this.attempt.awaiting = what;
    while (!condition() && this.end !== 'closed') {
      if (this.end) throw this.end;
      await new Promise<void>((wake) => (this.wake = wake));
    }
  }

  private take(length: number): string {
    const taken = this.unread.slice(0, length);
    this.unread = this.unread.slice(length);
    return taken;
  }
}

/**
 * A check that ends its session cleanly whatever its result, as servers log a session that just ends, and some count
 * it.
 */
export function conversationCheck(
  quitCommand: string | Buffer,
  ask: (conversation: Conversation, probe: ServiceProbe, attempt: Attempt) => Promise<ProbeResult>,
): ProberFactory<ServiceProbe> {
  return stateless(async (attempt, probe) => {
    const conversation = await Conversation.open(attempt, probe);
    const result = await ask(conversation, probe, attempt).catch((error: unknown) =>
      attempt.resultOfError(error),
    );
    return conversation.closeCleanly(result, quitCommand);
  });
}

/** A reply of SMTP or FTP, which may have several lines: its code, and its first line. */
export async function numberedReply(
  conversation: Conversation,
  what: string,
): Promise<{ code: number; line: string }> {
  const line = await conversation.line(what);
  const [, code, continues] = /^([1-5]\d\d)(?:(-)| |$)/.exec(line) ?? [];
  if (code === undefined) throw conversation.refusal(`${what} has no reply code`, line);
  for (let last = !continues; !last;) last = `${await conversation.line(what)} `.startsWith(`${code} `);
  return { code: Number(code), line };
}
