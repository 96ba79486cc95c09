// The head of an HTTP/1 reply. Both ways of fetching read it through here, so that they forgive the same things:
// health endpoints are often shell scripts, which end lines as they please.
import { failure, quote } from '../verdict.js';

export const LONGEST_HEAD_BYTES = 64 * 1024;
const STATUS_LINE = /^HTTP\/1\.(\d) +([1-9]\d\d)(?:[ \t]([^\r\n]*))?\r?\n/;
const FIELDS_OF_NOTE = /\n(content-length|transfer-encoding|connection|location):([^\r\n]*)/gi;
const SOUND_FIELD = /^[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*$/;
const BLANK_LINE = /\n\r?\n/g;

export interface Head {
  readonly status: number;
  readonly statusText: string;
  readonly location: string | undefined;
  /** The values of a repeated field are joined by commas. */
  readonly contentLength: string | undefined;
  readonly transferEncoding: string | undefined;
  /** The server will close the connection after this reply. */
  readonly closes: boolean;
  readonly text: string;
}

/** Finds the final head in a reply that arrives in pieces, read as Latin-1. Throws if the reply is not HTTP. */
export class HeadReader {
  /** What came after the head. */
  rest = '';
  private interimBytes = 0;

  push(piece: string): Head | undefined {
    let from = Math.max(0, this.rest.length - 2);
    this.rest += piece;
    for (; ; from = 0) {
      const { rest } = this;
      if (!rest.startsWith('HTTP/1.') && !'HTTP/1.'.startsWith(rest)) throw notHttp(rest);
      BLANK_LINE.lastIndex = from;
      const found = BLANK_LINE.test(rest);
      const length = found ? BLANK_LINE.lastIndex : rest.length;
      if (this.interimBytes + length > LONGEST_HEAD_BYTES) throw failure("the reply's header is too long");
      if (!found) return undefined;
      const head = parseHead(rest.slice(0, length));
      this.rest = rest.slice(length);
      if (head.contentLength?.includes(',')) throw failure('malformed reply: it has several lengths');
      if (head.status >= 200) return head;
      if (head.status === 101) throw failure('the server switched protocols unasked');
      this.interimBytes += length;
    }
  }
}

export function hasBody(method: string, { status }: Head): boolean {
  return method !== 'HEAD' && status !== 204 && status !== 304;
}

/** The head as a strict parser wants it: with CRLF, and without the lines that are not fields. */
export function tidyHead(head: Head, method: string): string {
  const unwanted = hasBody(method, head) ? /^(?:proxy-connection|connection|upgrade):/i : /^/;
  const fields = head.text.split(/\r?\n/).filter((line) => SOUND_FIELD.test(line) && !unwanted.test(line));
  const connection = `Connection: ${head.closes ? 'close' : 'keep-alive'}`;
  return [`HTTP/1.1 ${head.status} -`, connection, ...fields, '', ''].join('\r\n');
}

function parseHead(text: string): Head {
  const line = STATUS_LINE.exec(text);
  if (!line) throw notHttp(text);
  let location, contentLength, transferEncoding, connection;
  FIELDS_OF_NOTE.lastIndex = 0;
  for (let field; (field = FIELDS_OF_NOTE.exec(text));) {
    const name = field[1]?.toLowerCase();
    const value = field[2]?.trim() ?? '';
    if (name === 'content-length') contentLength = joined(contentLength, value);
    else if (name === 'transfer-encoding') transferEncoding = joined(transferEncoding, value);
    else if (name === 'connection') connection = joined(connection, value.toLowerCase());
    else location ??= value;
  }
  const closes =
    line[1] === '0' ? !connection?.includes('keep-alive') : (connection?.includes('close') ?? false);
  return {
    status: Number(line[2]),
    statusText: line[3] ?? '',
    location,
    contentLength,
    transferEncoding,
    closes,
    text,
  };
}

function joined(earlier: string | undefined, value: string): string {
  return earlier === undefined ? value : `${earlier},${value}`;
}

function notHttp(text: string): Error {
  return failure(`the reply is not HTTP: "${quote(text.slice(0, 40).split('\n', 1)[0] ?? '')}"`);
}
