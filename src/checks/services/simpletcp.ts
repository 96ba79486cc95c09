import type { ServiceProbe } from '../../model/probe.js';
import type { Attempt } from '../attempt.js';
import { exchangeDatagrams } from '../datagrams.js';
import { matches, mismatch } from '../matcher.js';
import { stateless } from '../prober.js';
import { fail, pass, type Verdict } from '../verdict.js';
import { Conversation } from './conversation.js';

/** The next line with its ending, or undefined after the last. */
type NextLine = () => Promise<string | undefined> | string | undefined;

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const request = Buffer.from(probe.request.replaceAll('\\n', '\n'));
  if (probe.transport === 'udp') {
    const read = (datagram: Buffer): string[] => datagram.toString('latin1').split(/(?<=\n)/);
    const lines = await exchangeDatagrams(attempt, { request: () => request, read, repeatable: false });
    return judge(attempt, probe, () => lines.shift());
  }
  const talk = await Conversation.open(attempt, probe);
  // Many servers take the end of our half of TLS for the end of both, and would not answer.
  if (probe.tls) talk.socket.write(request);
  else talk.socket.end(request);
  const what = probe.receive ? 'a line that matches' : 'a line';
  return talk.leave(await judge(attempt, probe, () => talk.rawLine(what)));
});

async function judge(attempt: Attempt, { receive }: ServiceProbe, nextLine: NextLine): Promise<Verdict> {
  let line = await nextLine();
  if (line === undefined) return fail('connection closed without a reply');
  if (!receive) return pass('answered');
  for (; line !== undefined; line = await nextLine()) {
    if (await matches(attempt, receive, line)) return pass('the reply matches');
  }
  return fail(mismatch('the reply', receive));
}
