import { Body, type ReplyRules } from './fetcher.js';
import { hasBody, HeadReader, type Head } from './head.js';

const CHUNK_SIZE = /^[\da-f]{1,8}\r\n$/i;
const LONGEST_FRAMING_LINE = 10;

/** `unusual` is a framing that this parser does not judge, such as trailers or a compressed transfer. */
export type Progress = 'more' | 'done' | 'unusual';

/** Parses one ordinary reply, read as Latin-1, however it is split. Pure. Throws if the reply is not HTTP. */
export class ReplyParser {
  head: Head | undefined;
  readonly body: Body;
  /** Once done: the connection is fit for another request. */
  reusable = false;
  private readonly headReader = new HeadReader();
  private state: 'counted' | 'until-close' | 'size' | 'chunk' | 'after-chunk' | 'after-last' = 'counted';
  /** Of the counted body, or of the chunk. */
  private bytesLeft = 0;
  private line = '';

  constructor(private readonly rules: ReplyRules) {
    this.body = new Body(rules.keepsBody);
  }

  /** Whether the reply is whole if the connection closes now. */
  get endsWithClose(): boolean {
    return this.state === 'until-close';
  }

  push(piece: string): Progress {
    if (this.head) return this.pushBody(piece);
    const head = (this.head = this.headReader.push(piece));
    if (!head) return 'more';
    if (!this.rules.readsBody(head)) return 'done';
    const { contentLength, transferEncoding } = head;
    if (!hasBody(this.rules.method, head)) this.bytesLeft = 0;
    else if (transferEncoding !== undefined) {
      if (contentLength !== undefined || transferEncoding.toLowerCase() !== 'chunked') return 'unusual';
      this.state = 'size';
    } else if (contentLength === undefined) this.state = 'until-close';
    else if (/^\d{1,15}$/.test(contentLength)) this.bytesLeft = Number(contentLength);
    else return 'unusual';
    return this.pushBody(this.headReader.rest);
  }

  private pushBody(piece: string): Progress {
    if (this.state === 'until-close') {
      this.body.add(piece);
      return this.body.isFull ? 'done' : 'more';
    }
    if (this.state !== 'counted') return this.pushChunked(piece);
    const end = this.takeData(piece, 0);
    if (this.bytesLeft === 0) return this.whole(end === piece.length);
    return this.body.isFull ? 'done' : 'more';
  }

  private pushChunked(piece: string): Progress {
    for (let at = 0; at < piece.length;) {
      if (this.state === 'chunk') {
        at = this.takeData(piece, at);
        if (this.body.isFull) return 'done';
        if (this.bytesLeft === 0) this.state = 'after-chunk';
        continue;
      }
      const end = piece.indexOf('\n', at) + 1 || piece.length;
      const line = this.line + piece.slice(at, end);
      at = end;
      if (line.length > LONGEST_FRAMING_LINE) return 'unusual';
      this.line = line.endsWith('\n') ? '' : line;
      if (this.line !== '') break;
      if (this.state === 'size' ? !CHUNK_SIZE.test(line) : line !== '\r\n') return 'unusual';
      if (this.state === 'after-last') return this.whole(at === piece.length);
      if (this.state === 'after-chunk') this.state = 'size';
      else this.state = (this.bytesLeft = parseInt(line, 16)) > 0 ? 'chunk' : 'after-last';
    }
    return 'more';
  }

  /** Returns where the data ends in the piece. */
  private takeData(piece: string, from: number): number {
    const length = Math.min(this.bytesLeft, piece.length - from);
    this.body.add(piece.slice(from, from + length));
    this.bytesLeft -= length;
    return from + length;
  }

  private whole(nothingFollows: boolean): Progress {
    this.reusable = nothingFollows && this.head?.closes === false;
    return 'done';
  }
}
