import type { Attempt } from '../attempt.js';
import type { Target } from '../target.js';
import { fail, LONGEST_REPLY_BYTES } from '../verdict.js';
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
}

/** What a check wants of every reply. */
export interface ReplyRules {
  readonly method: 'GET' | 'HEAD';
  readonly keepsBody: boolean;
  /** If not, the head alone decides. */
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
    if (this.kept) this.text += piece.slice(0, Math.max(0, LONGEST_REPLY_BYTES - this.length));
    this.length += piece.length;
  }
}

export interface ReplyListener {
  onReply(attempt: Attempt, head: Head, body: Body): void;
}

/** Fetches one hop, time after time. If no reply comes, it ends the attempt itself. */
export interface Fetcher {
  fetch(attempt: Attempt): void;
  close(): void;
}
