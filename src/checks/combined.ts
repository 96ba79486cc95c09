import type { Prober } from './attempt.js';
import type { Probe } from './public/probe.js';

/** ldirectord's numeric check type: a negotiation, and then some cheap connects. */
export function combine(
  probe: Extract<Probe, { kind: 'combined' }>,
  negotiate: Prober,
  connect: Prober,
): Prober {
  let connectsLeft = 0;
  return {
    run(attempt) {
      const negotiates = connectsLeft === 0;
      const timeoutMs = negotiates ? attempt.timeoutMs : probe.connectTimeoutMs;
      attempt.delegate(negotiates ? negotiate : connect, timeoutMs, (result) => {
        if (result.outcome === 'fail') connectsLeft = 0;
        if (result.outcome === 'pass') connectsLeft = negotiates ? probe.connects : connectsLeft - 1;
        attempt.finish(result);
      });
    },
    close: () => negotiate.close?.(),
  };
}
