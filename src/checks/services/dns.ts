import { SystemFile } from '../../linux/name-files.js';
import { parseSearchRules, type SearchRules } from '../../linux/resolv-conf.js';
import { parseAddress, reverseName } from '../../model/address.js';
import type { Attempt } from '../attempt.js';
import { matches, mismatch } from '../matcher.js';
import type { ProberFactory } from '../prober.js';
import type { ServiceProbe } from '../public/probe.js';
import { fail, pass, type ProbeResult } from '../result.js';
import { askDns, type DnsReply } from './dns-client.js';

export const createProber: ProberFactory<ServiceProbe> = (probe, { runtime }) => {
  const searchRules = new SystemFile('/etc/resolv.conf', runtime.clock, parseSearchRules);
  const address = parseAddress(probe.request);
  return {
    run(attempt) {
      const names = address ? [reverseName(address)] : namesToAsk(probe.request || '.', searchRules.current);
      attempt.finishWith(lookUp(attempt, probe, names, address ? 'PTR' : 'A'));
    },
  };
};

/**
 * As ldirectord's resolver, and unlike the C library: a name with enough dots gets no search domain, where a wildcard
 * would answer for a zone that the server has lost.
 */
function namesToAsk(name: string, { domains, ndots }: SearchRules): string[] {
  const dots = name.split('.').length - 1;
  if (name.endsWith('.') || dots >= ndots) return [name];
  const searched = domains.map((domain) => `${name}.${domain}`);
  return dots > 0 ? [name, ...searched] : [...searched, name];
}

/** Tries the names of the search list until one has an answer. */
async function lookUp(
  attempt: Attempt,
  probe: ServiceProbe,
  names: readonly string[],
  type: 'A' | 'PTR',
): Promise<ProbeResult> {
  const { request, receive, transport } = probe;
  let asWritten: DnsReply | undefined;
  for (const name of names) {
    let reply = await askDns(attempt, name, type, transport, probe);
    if (reply.truncated) reply = await askDns(attempt, name, type, 'tcp');
    if (name === request || names.length === 1) asWritten = reply;
    const records = reply.answers.flatMap((answer) => (answer.type === type ? [answer.data] : []));
    if (reply.code !== 'NOERROR' || records.length === 0) continue;
    for (const record of records) {
      if (!receive || (await matches(attempt, receive, record)))
        return pass(`${type} ${attempt.quote(record)}`);
    }
    if (receive) return fail(mismatch(`the answer ${attempt.quote(records.sort().join(', '))}`, receive));
  }
  const code = asWritten?.code ?? 'NXDOMAIN';
  if (code !== 'NOERROR') return fail(code);
  return receive ? fail(`no ${type} record in the answer`) : pass(code);
}
