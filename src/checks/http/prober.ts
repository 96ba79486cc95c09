import { bracketed } from '../../model/address.js';
import { redactUrl } from '../../util/text.js';
import type { Attempt, Prober } from '../attempt.js';
import type { ProberFactory } from '../prober.js';
import type { HttpProbe, HttpRequest } from '../public/probe.js';
import { Target } from '../target.js';
import { fail, type Verdict } from '../verdict.js';
import { FormerRequest } from './former-request.js';
import { targetOf } from './redirect.js';
import { UrlCheck } from './url-check.js';

export const createProber: ProberFactory<HttpProbe> = (probe, site) => {
  const { target } = site;
  const proberOf = (request: HttpRequest): Prober => {
    const { former, ...meant } = request;
    if (former) return new FormerRequest(proberOf(meant), proberOf(former), site);
    const { secure, host = bracketed(target.address), path, origin, authorization } = request;
    if (origin === undefined)
      return new UrlCheck(probe, { target, secure, host, path, authorization, http2: probe.http2 });
    return { run: (attempt) => void fetchElsewhere(attempt, probe, request, new URL(origin)) };
  };
  const [only, ...others] = probe.requests;
  if (only && others.length === 0 && !probe.mostFailures) return proberOf(only);
  return several(
    probe.requests.map((request) => ({ request, prober: proberOf(request) })),
    probe.mostFailures,
  );
};

async function fetchElsewhere(
  attempt: Attempt,
  probe: HttpProbe,
  request: HttpRequest,
  origin: URL,
): Promise<void> {
  const { secure, host = origin.host, path, authorization } = request;
  try {
    const { address, port } = await targetOf(attempt, origin);
    const target = new Target(address, port, undefined, probe.proxyProtocol);
    new UrlCheck(probe, { target, secure, host, path, authorization, http2: probe.http2 }, 0).run(attempt);
  } catch (error) {
    attempt.abort(error);
  }
}

/** Fetches one at random or, given `mostFailures`, all at once. */
function several(
  all: readonly { request: HttpRequest; prober: Prober }[],
  mostFailures: number | undefined,
): Prober {
  return {
    run(attempt) {
      const pick = Math.floor(Math.random() * all.length);
      const chosen = mostFailures === undefined ? all.slice(pick, pick + 1) : all;
      const verdicts: Verdict[] = [];
      for (const { request, prober } of chosen) {
        attempt.delegate(prober, attempt.timeoutMs, (verdict) => {
          const reason = `${verdict.reason} for ${redactUrl((request.host ?? '') + request.path)}`;
          verdicts.push(verdict.outcome === 'fail' ? fail(reason) : verdict);
          if (verdicts.length === chosen.length) attempt.finish(sumUp(verdicts, mostFailures ?? 0));
        });
      }
    },
    close: () => all.forEach(({ prober }) => prober.close?.()),
  };
}

function sumUp(verdicts: readonly Verdict[], mostFailures: number): Verdict {
  const having = (outcome: Verdict['outcome']): Verdict[] =>
    verdicts.filter((each) => each.outcome === outcome);
  const [failed, doubtful] = [having('fail'), having('inconclusive')];
  const [first = fail('no URL to fetch')] = [...failed, ...verdicts];
  if (verdicts.length <= 1 && mostFailures === 0) return first;
  const tally = `${failed.length} of ${verdicts.length} fetches failed`;
  if (failed.length > mostFailures) return { ...first, reason: `${first.reason} (${tally})` };
  if (doubtful[0] && failed.length + doubtful.length > mostFailures) return doubtful[0];
  const [shown = first] = having('pass');
  return {
    ...shown,
    outcome: 'pass',
    reason: failed.length > 0 ? `${shown.reason} (${tally})` : shown.reason,
  };
}
