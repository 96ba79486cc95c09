// The head of an HTTP/1 reply. Health endpoints are often shell scripts, and a whole pool runs the same one, so this
// accepts anything that is clearly a reply. A check forwards nothing, so leniency cannot cause request smuggling.
import { serverFailure, quote } from '../result.js';

const LONGEST_HEAD_BYTES = 64 * 1024;
const TOO_LONG = "the reply's header is too long";
/** It may follow blanks, a byte order mark, or the flags of an `echo` that does not know them. */
const STATUS_LINE =
  /^[ \t\0\xef\xbb\xbf]*(?:-[en]{1,2} )?(?:HTTP(?:\/([\d.]*))?|ICY)[ \t]+([1-9]\d\d)(?!\d)[ \t]*([^\r\n]*)/i;
/** The greetings of SSH, SMTP, FTP, POP3 and IMAP, an error of Redis, and a TLS alert. */
// eslint-disable-next-line no-control-regex
const OTHER_PROTOCOL = /^(?:SSH-|220[ -]|\+OK|\* OK|-ERR|\x15\x03)/;
/** A value may go on in lines that start with a blank. */
const FIELDS_OF_NOTE =
  /\n(content-length|transfer-encoding|connection|location)[ \t]*:([^\n]*(?:\n[ \t][^\n]*)*)/gi;
/** One number, which a proxy may have repeated. */
const LENGTH = /^\+?0*(\d{1,15})(?:$|\s|(?:, ?\1)+$)/;
const BLANK_LINE = /\n\r{0,2}\n/g;

export interface Head {
  readonly status: number;
  readonly statusText: string;
  readonly location: string | undefined;
}

export interface Http1Head extends Head {
  /** The last one that is a number. */
  readonly contentLength: number | undefined;
  /** In lower case. The values of a repeated field are joined by commas. */
  readonly transferEncoding: string;
  /** The server will close the connection after this reply. */
  readonly closes: boolean;
}

/** Finds the final head in a reply that arrives in pieces, read as Latin-1. Throws if there can be none. */
export class HeadReader {
  /** What came after the head. */
  rest = '';
  /** The lines before the status line, such as a script's warnings. They are the whole reply if it has none. */
  preamble = '';
  private statusLine: RegExpExecArray | null = null;
  private skippedBytes = 0;

  push(piece: string): Http1Head | undefined {
    let from = this.rest.length;
    this.rest += piece;
    for (; ; from = 0) {
      if (!this.statusLine) {
        if (!this.findStatusLine(from)) return undefined;
        from = 0;
      }
      BLANK_LINE.lastIndex = Math.max(0, from - 3);
      const found = BLANK_LINE.test(this.rest);
      const length = found ? BLANK_LINE.lastIndex : this.rest.length;
      if (this.skippedBytes + length > LONGEST_HEAD_BYTES) throw serverFailure(TOO_LONG);
      if (!found) return undefined;
      const head = this.take(length);
      if (head) return head;
    }
  }

  /** The head of a reply that ends here, without the blank line. */
  end(): Http1Head | undefined {
    this.statusLine ??= STATUS_LINE.exec(this.rest);
    // A field without its line ending may have been cut.
    return this.statusLine ? this.take(this.rest.lastIndexOf('\n') + 1) : undefined;
  }

  /** All that has come, if it has no status line and is not the start of one. */
  get bareText(): string | undefined {
    const isCut = this.sawInterim || /^\s*HTTP\//i.test(this.rest);
    return isCut ? undefined : this.preamble + this.rest;
  }

  private get sawInterim(): boolean {
    return this.skippedBytes > this.preamble.length;
  }

  private findStatusLine(from: number): boolean {
    for (; ; from = 0) {
      const length = this.rest.indexOf('\n', from) + 1;
      const line = length > 0 ? this.rest.slice(0, length) : this.rest;
      if (this.skippedBytes + line.length > LONGEST_HEAD_BYTES)
        throw this.sawInterim ? serverFailure(TOO_LONG) : notHttp(this.preamble + line);
      if (length > 0 && (this.statusLine = STATUS_LINE.exec(line))) return true;
      if (this.skippedBytes === 0 && OTHER_PROTOCOL.test(line)) throw notHttp(line);
      if (length === 0) return false;
      this.preamble += line;
      this.skippedBytes += length;
      this.rest = this.rest.slice(length);
    }
  }

  /** Undefined for an interim reply. */
  private take(length: number): Http1Head | undefined {
    const head = parseHead(this.statusLine ?? [], this.rest.slice(0, length));
    this.rest = this.rest.slice(length);
    this.skippedBytes += length;
    this.statusLine = null;
    if (head.status === 101) throw serverFailure('the server switched protocols unasked');
    return head.status >= 200 ? head : undefined;
  }
}

function parseHead(statusLine: readonly (string | undefined)[], text: string): Http1Head {
  let location, contentLength;
  let transferEncoding = '';
  let connection = '';
  FIELDS_OF_NOTE.lastIndex = 0;
  for (let field; (field = FIELDS_OF_NOTE.exec(text));) {
    const name = field[1]?.toLowerCase();
    const value = field[2]?.trim() ?? '';
    if (name === 'content-length') contentLength = LENGTH.exec(value)?.[1] ?? contentLength;
    else if (name === 'transfer-encoding') transferEncoding += `,${value.toLowerCase()}`;
    else if (name === 'connection') connection += value.toLowerCase();
    else location ??= value;
  }
  return {
    status: Number(statusLine[2]),
    statusText: statusLine[3]?.trimEnd() ?? '',
    location,
    contentLength: contentLength === undefined ? undefined : Number(contentLength),
    transferEncoding: transferEncoding.slice(1),
    closes: statusLine[1] === '1.1' ? connection.includes('close') : !connection.includes('keep-alive'),
  };
}

export function notHttp(text: string): Error {
  return serverFailure(
    `the reply is not HTTP: "${quote(text.trimStart().slice(0, 40).split('\n', 1)[0] ?? '')}"`,
  );
}
