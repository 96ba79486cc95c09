import { matches, mismatch } from '../matcher.js';
import { fail, pass } from '../result.js';
import { conversationCheck, type Conversation } from './conversation.js';
import {
  bindRequest,
  bytesMissing,
  decodeReply,
  searchRequest,
  startTlsRequest,
  unbindRequest,
} from './ldap-messages.js';

const MOST_REPLIES = 100;
/** RFC 4511, appendix A: those that a check is likely to meet. */
const RESULT_NAMES: Readonly<Record<number, string>> = {
  2: 'protocol error',
  8: 'stronger authentication required',
  10: 'referral',
  13: 'TLS required',
  32: 'no such object',
  34: 'invalid DN',
  48: 'inappropriate authentication',
  49: 'invalid credentials',
  50: 'insufficient access',
  51: 'busy',
  52: 'unavailable',
  53: 'unwilling to perform',
};

export const createProber = conversationCheck(unbindRequest(), async (conversation, probe, attempt) => {
  const { login, password, request, receive } = probe;
  if (probe.startTls) {
    await ask(conversation, 'StartTLS', startTlsRequest());
    await conversation.startTls(probe);
  }
  await ask(conversation, 'bind', login && password ? bindRequest(login, password) : bindRequest('', ''));
  const found = await ask(conversation, 'search', searchRequest(request));
  const [dn] = found;
  if (dn === undefined || found.length > 1) return fail(`the search found ${found.length} entries, not one`);
  if (receive && !(await matches(attempt, receive, dn)))
    return fail(mismatch(`the DN ${attempt.quote(dn)}`, receive));
  return pass('entry found');
});

/** Resolves to the DNs of the entries that came before a good result. */
async function ask(conversation: Conversation, name: string, request: Buffer): Promise<string[]> {
  conversation.send(request);
  const found: string[] = [];
  for (let count = 0; count < MOST_REPLIES; count++) {
    let bytes = Buffer.alloc(0);
    for (let missing; (missing = bytesMissing(bytes)) > 0;) {
      bytes = Buffer.concat([
        bytes,
        Buffer.from(await conversation.bytes(missing, `the reply to the ${name}`), 'latin1'),
      ]);
    }
    const reply = decodeReply(bytes);
    if (reply.kind === 'entry') found.push(reply.dn);
    if (reply.kind !== 'result') continue;
    if (reply.code === 0) return found;
    const meaning = RESULT_NAMES[reply.code] ?? `result code ${reply.code}`;
    throw conversation.refusal(`${name} failed`, reply.message ? `${meaning} (${reply.message})` : meaning);
  }
  throw conversation.refusal(`${name} failed`, 'too many replies');
}
