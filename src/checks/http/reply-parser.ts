import { CheckError, fail, MOST_DRAINED_BYTES, resultOfError, type ProbeResult } from '../result.js';
import { Body, CUT_SHORT, type HttpReply, type ReplyRules } from './fetcher.js';
import { HeadReader, notHttp, type Head, type Http1Head } from './head.js';

const CHUNK_SIZE = /^[ \t]*(?:0x)?0*([\da-f]{1,12})(?![\da-z])/i;
const LONGEST_FRAMING_LINE = 8192;
const MOST_FRAMING_LINES = 200_000;
/** For a reply without a status line, as HTTP/0.9 gave it. */
const ASSUMED_HEAD: Head = { status: 200, statusText: 'assumed', location: undefined };

/** `done` says that the check has what it needs. The reply may go on: see `finished`. */
export type Progress = 'more' | 'done';

/** Parses one reply, read as Latin-1, however it is split. Pure. Throws if the reply is not HTTP. */
export class ReplyParser {
  head: Http1Head | undefined;
  readonly body: Body;
  /** Once the reply is finished, whether the connection can carry another request. */
  reusable = false;
  private bodyError: ProbeResult | undefined;
  private readonly headReader = new HeadReader();
  private state: 'counted' | 'until-close' | 'size' | 'chunk' | 'trailers' | 'broken' | 'finished' =
    'counted';
  private needsBody = true;
  /** Of the counted body, or of the chunk. */
  private bytesLeft = 0;
  private receivedBytes = 0;
  private line = '';
  private linesRead = 0;

  constructor(private readonly rules: ReplyRules) {
    this.body = new Body(rules.keepsBody);
  }

  /** There is no more to read, or more than is worth reading. */
  get finished(): boolean {
    return this.state === 'finished' || this.receivedBytes + this.bytesLeft > MOST_DRAINED_BYTES;
  }

  /** Valid once `push` has returned `done`, or after `end`. */
  get reply(): HttpReply {
    const { head, body, bodyError } = this;
    return { head: head ?? ASSUMED_HEAD, body, bodyError, transferEncoding: head?.transferEncoding ?? '' };
  }

  push(piece: string): Progress {
    this.receivedBytes += piece.length;
    if (this.head) this.pushBody(piece);
    else {
      this.head = this.headReader.push(piece);
      if (!this.head) return 'more';
      this.begin(this.head);
      this.pushBody(this.headReader.rest);
    }
    const { state } = this;
    const bodyEnded = state === 'finished' || state === 'trailers' || state === 'broken';
    return bodyEnded || !this.needsBody || this.body.isFull ? 'done' : 'more';
  }

  /** The server has closed before the parser was done. Throws if what came is no reply. */
  end(): void {
    if (this.head) {
      if (this.state !== 'until-close') this.bodyError = CUT_SHORT;
    } else if ((this.head = this.headReader.end())) this.bodyError = CUT_SHORT;
    else {
      const text = this.headReader.bareText;
      if (text === undefined) throw new CheckError(CUT_SHORT);
      if (!this.rules.keepsBody) throw notHttp(text);
      this.body.add(text);
      this.bodyError = resultOfError(notHttp(text));
    }
    this.state = 'finished';
  }

  private begin(head: Http1Head): void {
    const { status, contentLength, transferEncoding } = head;
    const chunked = transferEncoding.includes('chunked');
    this.needsBody = this.rules.readsBody(head);
    // A 204 should have no body. Some have, and others only claim to, so it is read only for `receive`.
    const claimsBody = this.rules.keepsBody && (chunked || contentLength !== undefined);
    if (this.rules.method === 'HEAD' || status === 304 || (status === 204 && !claimsBody)) this.bytesLeft = 0;
    else if (chunked) this.state = 'size';
    else if (contentLength === undefined) this.state = 'until-close';
    else this.bytesLeft = contentLength;
  }

  private pushBody(piece: string): void {
    if (this.state === 'until-close') this.body.add(piece);
    else if (this.state !== 'counted') this.pushChunked(piece);
    else {
      const end = this.takeData(piece, 0);
      if (this.bytesLeft === 0) this.finish(end === piece.length);
    }
  }

  private pushChunked(piece: string): void {
    for (let at = 0; at < piece.length && this.state !== 'broken' && this.state !== 'finished';) {
      if (this.state === 'chunk') {
        at = this.takeData(piece, at);
        if (this.bytesLeft === 0) this.state = 'size';
        continue;
      }
      const end = piece.indexOf('\n', at) + 1 || piece.length;
      this.line += piece.slice(at, end);
      at = end;
      if (this.line.length > LONGEST_FRAMING_LINE) this.giveUp('a line between chunks is too long');
      else if (piece[end - 1] === '\n') this.takeLine(at === piece.length);
    }
  }

  private takeLine(nothingFollows: boolean): void {
    const line = this.line.trim();
    this.line = '';
    if (++this.linesRead > MOST_FRAMING_LINES) return this.giveUp('it has too many chunks');
    if (this.state === 'trailers') return line === '' ? this.finish(nothingFollows) : undefined;
    // The line ending after a chunk may be missing, or doubled.
    if (line === '') return;
    const size = CHUNK_SIZE.exec(line)?.[1];
    if (size === undefined) return this.giveUp("a chunk's size is no number");
    this.bytesLeft = parseInt(size, 16);
    this.state = this.bytesLeft > 0 ? 'chunk' : 'trailers';
  }

  /** Returns where the data ends in the piece. */
  private takeData(piece: string, from: number): number {
    const length = Math.min(this.bytesLeft, piece.length - from);
    this.body.add(piece.slice(from, from + length));
    this.bytesLeft -= length;
    return from + length;
  }

  private giveUp(cause: string): void {
    if (this.state !== 'trailers' && !this.body.isFull) this.bodyError = fail(`malformed reply: ${cause}`);
    this.state = 'broken';
  }

  private finish(nothingFollows: boolean): void {
    this.reusable = nothingFollows && this.head?.closes === false;
    this.state = 'finished';
  }
}
