import { Backoff, type Timer } from '../util/clock.js';
import { errorCode, errorMessage } from '../util/text.js';
import type { PeerSocket, SpeakerParts } from './network.js';
import type { SessionSettings } from './peer-plan.js';

const CONNECT_TIMEOUT_MS = 10_000;
const FIRST_RETRY_MS = 1000;
const LONGEST_RETRY_MS = 15_000;

/** Connects to one peer, and retries with a back-off. */
export class Dialer {
  readonly backoff: Backoff;
  private attempt: AbortController | undefined;
  private timer: Timer | undefined;

  constructor(
    private readonly peer: SessionSettings,
    private readonly parts: SpeakerParts,
    private readonly onLink: (link: PeerSocket) => void,
    private readonly onFailure: (cause: string) => void,
  ) {
    this.backoff = new Backoff(FIRST_RETRY_MS, LONGEST_RETRY_MS, parts.random);
  }

  get dialing(): boolean {
    return this.attempt !== undefined;
  }

  dialNow(): void {
    this.cancel();
    if (this.peer.passive) return;
    const attempt = (this.attempt = new AbortController());
    this.timer = this.parts.clock.after(CONNECT_TIMEOUT_MS, () => {
      // The kernel drops segments with a wrong or missing signature, and says nothing.
      const hint = this.peer.password === undefined ? 'does it want a password?' : 'is the password right?';
      this.fail(`no answer on port ${this.peer.port}; ${hint}`);
    });
    this.parts.network.dial(this.peer, attempt.signal).then(
      (link) => {
        if (this.attempt !== attempt) return void link.stream.destroy();
        this.attempt = undefined;
        this.cancel();
        this.onLink(link);
      },
      (error: unknown) => {
        if (this.attempt !== attempt) return;
        this.fail(describeFailure(error, this.peer));
      },
    );
    this.parts.onStatusChange();
  }

  /** Does nothing if an attempt is under way or planned. */
  dialLater(): void {
    if (!this.peer.passive) this.timer ??= this.parts.clock.after(this.backoff.next(), () => this.dialNow());
  }

  cancel(): void {
    this.timer?.cancel();
    this.attempt?.abort();
    this.timer = this.attempt = undefined;
  }

  private fail(cause: string): void {
    this.cancel();
    this.dialLater();
    this.onFailure(cause);
  }
}

function describeFailure(error: unknown, { port, link }: SessionSettings): string {
  const code = errorCode(error);
  if (code === 'ECONNREFUSED') return `nothing listens on port ${port}`;
  if (link !== undefined && code === 'ENODEV') return `there is no interface ${link}`;
  if (link !== undefined && code === 'EADDRNOTAVAIL') return `${link} has no link-local address to call from`;
  return errorMessage(error);
}
