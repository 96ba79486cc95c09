import { bracketed, formatEndpoint } from '../../model/address.js';
import { redactUrl } from '../../util/text.js';
import type { Attempt, Prober } from '../attempt.js';
import type { ProberFactory } from '../prober.js';
import type { HttpProbe, HttpRequest } from '../public/probe.js';
import { Target } from '../target.js';
import { fail, type ProbeResult } from '../result.js';
import { FormerRequest } from './former-request.js';
import { targetOf } from './redirect.js';
import { UrlCheck } from './url-check.js';

export const createProber: ProberFactory<HttpProbe> = (probe, context) => {
  const { target } = context;
  const proberOf = (request: HttpRequest): Prober => {
    const { former, ...intended } = request;
    if (former) return new FormerRequest(proberOf(intended), proberOf(former), context);
    const ownHost = probe.keepalivedForm ? formatEndpoint(target) : bracketed(target.address);
    const { secure, host = ownHost, path, origin, authorization, expects } = request;
    if (origin === undefined)
      return new UrlCheck(expects ? { ...probe, ...expects } : probe, {
        target,
        secure,
        host,
        path,
        authorization,
        http2: probe.http2,
      });
    return { run: (attempt) => void fetchFromOrigin(attempt, probe, request, new URL(origin)) };
  };
  const [only, ...others] = probe.requests;
  if (only && others.length === 0 && !probe.mostFailures) return proberOf(only);
  return proberOfSeveral(
    probe.requests.map((request) => ({ request, prober: proberOf(request) })),
    probe.mostFailures,
  );
};

async function fetchFromOrigin(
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
function proberOfSeveral(
  all: readonly { request: HttpRequest; prober: Prober }[],
  mostFailures: number | undefined,
): Prober {
  return {
    run(attempt) {
      const pick = Math.floor(Math.random() * all.length);
      const chosen = mostFailures === undefined ? all.slice(pick, pick + 1) : all;
      const results: ProbeResult[] = [];
      for (const { request, prober } of chosen) {
        attempt.delegate(prober, attempt.timeoutMs, (result) => {
          const reason = `${result.reason} for ${redactUrl((request.host ?? '') + request.path)}`;
          results.push(result.outcome === 'fail' ? fail(reason) : result);
          if (results.length === chosen.length) attempt.finish(combineResults(results, mostFailures ?? 0));
        });
      }
    },
    close: () => all.forEach(({ prober }) => prober.close?.()),
  };
}

function combineResults(results: readonly ProbeResult[], mostFailures: number): ProbeResult {
  const having = (outcome: ProbeResult['outcome']): ProbeResult[] =>
    results.filter((each) => each.outcome === outcome);
  const [failed, inconclusive] = [having('fail'), having('inconclusive')];
  const [first = fail('no URL to fetch')] = [...failed, ...results];
  if (results.length <= 1 && mostFailures === 0) return first;
  const tally = `${failed.length} of ${results.length} fetches failed`;
  if (failed.length > mostFailures) return { ...first, reason: `${first.reason} (${tally})` };
  if (inconclusive[0] && failed.length + inconclusive.length > mostFailures) return inconclusive[0];
  const [shown = first] = having('pass');
  return {
    ...shown,
    outcome: 'pass',
    reason: failed.length > 0 ? `${shown.reason} (${tally})` : shown.reason,
  };
}
