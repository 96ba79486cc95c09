import type { Attempt } from '../attempt.js';
import type { KeepalivedRequestForm, TlsOptions } from '../public/probe.js';
import type { Target } from '../target.js';
import { fail, LONGEST_REPLY_BYTES, type ProbeResult } from '../result.js';
import type { Head } from './head.js';

export const USER_AGENT = 'Ballast';
/** A kept connection says nothing about whether the server still accepts new ones. */
export const REQUESTS_PER_CONNECTION = 60;
export const NO_REPLY = fail('connection closed without a reply');
export const CUT_SHORT = fail('connection closed in the middle of the reply');

/** One request to one server. */
export interface Hop {
  readonly target: Target;
  readonly secure: boolean;
  readonly host: string;
  readonly path: string;
  readonly authorization?: string | undefined;
  readonly http2?: boolean | undefined;
}

/** How much of a reply a check needs. */
export interface ReplyRules {
  readonly method: 'GET' | 'HEAD';
  readonly keepsBody: boolean;
  /** If false, the status line and headers decide the result. */
  readsBody(head: Head): boolean;
}

/** As much of a body as a check reads, as Latin-1. */
export class Body {
  text = '';
  length = 0;

  constructor(private readonly kept: boolean) {}

  get isFull(): boolean {
    return this.length >= LONGEST_REPLY_BYTES;
  }

  add(piece: string): void {
    if (this.kept && !this.isFull) this.text += piece.slice(0, LONGEST_REPLY_BYTES - this.length);
    this.length += piece.length;
  }
}

export interface HttpReply {
  readonly head: Head;
  readonly body: Body;
  readonly transferEncoding: string;
  /** Why the body may be incomplete. This becomes the result, unless the part that arrived matches `receive`. */
  readonly bodyError: ProbeResult | undefined;
}

export interface FetchOwner extends ReplyRules {
  readonly tls: TlsOptions;
  readonly keepAlive: boolean;
  readonly keepalivedForm: KeepalivedRequestForm | undefined;
  onReply(attempt: Attempt, reply: HttpReply): void;
}

/** Fetches the same hop for each attempt. If no reply comes, it ends the attempt itself. */
export interface Fetcher {
  fetch(attempt: Attempt): void;
  close(): void;
}
