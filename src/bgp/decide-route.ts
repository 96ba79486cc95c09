import { formatDuration } from '../util/duration.js';
import { BGP_DEFAULTS, type BgpSettings } from './public/bgp.js';

/** How long an address that could be announced waits for the first checks of its other services. */
const FIRST_CHECKS_TIMEOUT_MS = 5000;
/** An address that has been servable this long since its hold-down has stopped flapping. */
const HOLD_RESET_AFTER_MS = 60_000;
const LONGEST_HOLD_FACTOR = 8;

export interface RoutedService {
  readonly name: string;
  /** `pending` is a new service whose first checks are not all in. */
  readonly state: 'ready' | 'pending' | 'failed';
  readonly reason: string;
  /** Its table may still lack servers that are up. */
  readonly checking: boolean;
}

export interface RouteFacts {
  readonly services: readonly RoutedService[];
  /** Why the address cannot be announced, whatever its services' health. */
  readonly obstacle: string | undefined;
  /** A gap while a reload swaps servers is no flap. */
  readonly reloading: boolean;
  readonly now: number;
}

/** Whether one address is announced, with the state that the next decision needs. */
export interface RouteDecision {
  readonly announced: boolean;
  /** The kind of `reason`, for an address that is not announced. */
  readonly cause: 'obstacle' | 'waiting' | 'failed' | 'held' | 'checking' | undefined;
  readonly reason: string;
  /** When the decision may change although nothing else does. */
  readonly reviewAt: number | undefined;
  readonly servable: boolean;
  readonly firstSeenAt: number;
  readonly hold: { readonly until: number; readonly forMs: number } | undefined;
}

type RoutePolicy = Pick<BgpSettings, 'alwaysAnnounce' | 'needsAllServices' | 'holdDownMs'>;

export function decideRoute(facts: RouteFacts, policy: RoutePolicy, before?: RouteDecision): RouteDecision {
  const { services, obstacle, now } = facts;
  const [ready, pending, failed] = (['ready', 'pending', 'failed'] as const).map((wanted) =>
    services.find(({ state }) => state === wanted),
  );
  const servable = obstacle === undefined && ready !== undefined && !(policy.needsAllServices && failed);
  const flapped = before?.servable && !servable && obstacle === undefined && !facts.reloading;
  const hold = flapped ? nextHold(before.hold, policy, now) : before?.hold;
  const firstSeenAt = before?.firstSeenAt ?? now;
  const decision = (cause: RouteDecision['cause'], reason: string, reviewAt?: number): RouteDecision => ({
    announced: cause === undefined,
    cause,
    reason,
    reviewAt,
    servable,
    firstSeenAt,
    hold,
  });
  const explain = ({ name, reason }: RoutedService): string => `${name}: ${reason}`;

  if (obstacle !== undefined) return decision('obstacle', obstacle);
  if (pending && !before?.announced) {
    const waiting = `waiting for the first checks of ${pending.name}`;
    const waitEndsAt = firstSeenAt + FIRST_CHECKS_TIMEOUT_MS;
    if (now < waitEndsAt) return decision('waiting', waiting, waitEndsAt);
    // Even `always` must not draw traffic from a working director to a table that is still being filled.
    if (!ready || (!policy.alwaysAnnounce && policy.needsAllServices)) return decision('waiting', waiting);
  }
  if (!servable || !ready) {
    const why = failed ? explain(failed) : 'no service has passed its first checks';
    return policy.alwaysAnnounce
      ? decision(undefined, `set to be always announced; ${why}`)
      : decision('failed', why);
  }
  if (hold && now < hold.until && !before?.announced && !policy.alwaysAnnounce) {
    return decision('held', `held down for ${formatDuration(hold.forMs)} after a failure`, hold.until);
  }
  const checking = before?.announced ? undefined : services.find((service) => service.checking);
  if (!checking) return decision(undefined, explain(ready));
  // At a start this is the usual course, and so is not logged.
  const isStart = before === undefined || before.cause === 'waiting';
  return decision(isStart ? 'waiting' : 'checking', describeChecking(checking.name));
}

export function describeChecking(service: string): string {
  return `checking the other servers of ${service} first`;
}

function nextHold(last: RouteDecision['hold'], policy: RoutePolicy, now: number): RouteDecision['hold'] {
  const firstMs = policy.holdDownMs ?? BGP_DEFAULTS.holdDownMs;
  const again = last !== undefined && now < last.until + HOLD_RESET_AFTER_MS;
  const forMs = again ? Math.min(Math.max(2 * last.forMs, firstMs), LONGEST_HOLD_FACTOR * firstMs) : firstMs;
  return { until: now + forMs, forMs };
}
