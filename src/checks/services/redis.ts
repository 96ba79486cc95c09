import type { ServiceProbe } from '../../model/probe.js';
import { matches, mismatch } from '../matcher.js';
import { stateless } from '../prober.js';
import { fail } from '../verdict.js';
import { Conversation } from './conversation.js';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const { login, password, request, receive } = probe;
  const talk = await Conversation.open(attempt, probe);
  if (password !== '') await ask(talk, ['AUTH', ...(login === '' ? [] : [login]), password]);
  const words = request.match(/\S+/g) ?? ['PING'];
  const reply = await ask(talk, words);
  const what = `the reply to ${words[0]}`;
  if (receive && !(await matches(attempt, receive, reply))) return fail(mismatch(what, receive));
  if (!receive && request === '' && reply !== 'PONG') throw talk.refusal(`${what} is not PONG`, reply);
  return talk.leave(`${words[0]} answered`, 'QUIT');
});

/** Sends a command in RESP2. The reply's values, however they are nested, come one on each line. */
async function ask(talk: Conversation, words: readonly string[]): Promise<string> {
  talk.send(
    [`*${words.length}`, ...words.flatMap((word) => [`$${Buffer.byteLength(word)}`, word])].join('\r\n'),
  );
  const what = `the reply to ${words[0]}`;
  const values: string[] = [];
  for (let expected = 1; expected > 0; expected--) {
    const line = await talk.line(what);
    if (line.startsWith('-')) throw talk.refusal(`${words[0]} refused`, line.slice(1));
    if (!/^(?:\+|:-?\d+$|[$*](?:-1|\d{1,10})$)/.test(line))
      throw talk.refusal(`${what} is not Redis's`, line);
    const count = Number(line.slice(1));
    if (line.startsWith('*')) expected += Math.max(0, count);
    else if (!line.startsWith('$')) values.push(line.slice(1));
    else if (count >= 0) values.push((await talk.bytes(count + 2, what)).slice(0, count));
  }
  return values.join('\n');
}
