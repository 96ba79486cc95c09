import { isDeepStrictEqual } from 'node:util';
import { backoffMs, type BackoffRule, type Clock } from '../util/clock.js';
import type { Login } from './public/pool-url.js';

const RETRIES: BackoffRule = { firstMs: 1000, longestMs: 15_000, factor: 2 };

/** Spaces out the logins that etcd refuses, as each costs it a bcrypt hash. A changed password is tried at once. */
export class LoginBackoff {
  private refusal: { login: Login; error: unknown; earlierRetries: number; retryAt: number } | undefined;

  constructor(private readonly clock: Clock) {}

  /** Throws the last refusal again if it is too early to retry this login. */
  check(login: Login): void {
    const { refusal } = this;
    if (refusal && isDeepStrictEqual(login, refusal.login) && this.clock.now() < refusal.retryAt)
      throw refusal.error;
  }

  refused(login: Login, error: unknown): void {
    const before = isDeepStrictEqual(login, this.refusal?.login) ? this.refusal : undefined;
    const earlierRetries = before ? before.earlierRetries + 1 : 0;
    this.refusal = {
      login,
      error,
      earlierRetries,
      retryAt: this.clock.now() + backoffMs(RETRIES, earlierRetries),
    };
  }

  accepted(): void {
    this.refusal = undefined;
  }
}
