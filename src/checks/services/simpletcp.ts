import type { Check } from '../../model/check.js';
import type { Attempt } from '../attempt.js';
import { closeAbruptly } from '../lingering-sockets.js';
import { exchangeDatagrams } from '../datagrams.js';
import { MYSQL, protocolOf } from '../greeting.js';
import { matches, mismatch } from '../matcher.js';
import { stateless } from '../prober.js';
import type { ServiceProbe } from '../public/probe.js';
import { fail, pass, type ProbeResult } from '../result.js';
import { NOTHING } from '../check-socket.js';
import { Conversation } from './conversation.js';

/** The next line with its ending, or undefined after the last. */
type NextLine = () => Promise<string | undefined> | string | undefined;

/** Checks that have been greeted by MySQL, which would block the director for the request or for the early close. */
const greetedByMysql = new WeakSet<Check>();

/** An error packet with ER_HOST_IS_BLOCKED (1129). */
const MYSQL_BLOCKS_HOST = /^.\0\0\0\xffi\cD/s;

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const request = Buffer.from(probe.request.replaceAll('\\n', '\n'));
  if (probe.transport === 'udp') {
    const read = (datagram: Buffer): string[] => datagram.toString('latin1').split(/(?<=\n)/);
    const lines = await exchangeDatagrams(attempt, { request: () => request, read, repeatable: false });
    return judge(attempt, probe, () => lines.shift());
  }
  const conversation = await Conversation.open(attempt, probe);
  const { socket } = conversation;
  const { check } = attempt.context;
  const expectsMysql = greetedByMysql.has(check);
  attempt.defer(() => socket.bytesRead === 0 && closeAbruptly(socket));
  socket.once('data', (received: Buffer) => {
    if (protocolOf(received) !== MYSQL) return;
    greetedByMysql.add(check);
    if (expectsMysql) MYSQL.closeCleanly(socket, received);
  });
  if (!expectsMysql) {
    // Many servers take the end of our half of TLS for the end of both, and would not answer.
    if (probe.tls) socket.write(request);
    else socket.end(request);
  }
  const what = probe.receive ? 'a line that matches' : 'a line';
  const result = await judge(attempt, probe, () => conversation.rawLine(what));
  // The login may take another turn, so our half stays open for it.
  return conversation.closeCleanly(result, expectsMysql ? NOTHING : undefined);
});

async function judge(attempt: Attempt, { receive }: ServiceProbe, nextLine: NextLine): Promise<ProbeResult> {
  let line = await nextLine();
  if (line === undefined) return fail('connection closed without a reply');
  // Clients that do not come from the director's address are still served, so this is no failure.
  if (!receive && MYSQL_BLOCKS_HOST.test(line)) return pass('answered, but MySQL has blocked the director');
  if (!receive) return pass('answered');
  for (; line !== undefined; line = await nextLine()) {
    if (await matches(attempt, receive, line)) return pass('the reply matches');
  }
  return fail(mismatch('the reply', receive));
}
