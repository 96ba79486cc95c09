import type { ServiceProbe } from '../../model/probe.js';
import { stateless } from '../prober.js';
import { Conversation } from './conversation.js';

/** What a quoted string can hold as it is. Anything else goes as a literal (RFC 3501, 4.3). */
const QUOTABLE = /^[ !#-[\]-~]*$/;

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const talk = await Conversation.open(attempt, probe);
  const greeting = await talk.line('the greeting');
  if (!/^\* (?:OK|PREAUTH)\b/i.test(greeting)) throw talk.refusal('bad greeting', greeting);
  if (probe.login === '' || /^\* PREAUTH/i.test(greeting)) return talk.leave('greeted', 'b LOGOUT');

  let command = 'a LOGIN';
  for (const word of [probe.login, probe.password]) {
    if (QUOTABLE.test(word)) command += ` "${word}"`;
    else {
      await ask(talk, `${command} {${Buffer.byteLength(word)}}`, /^\+/);
      command = word;
    }
  }
  await ask(talk, command, /^a OK\b/i);
  return talk.leave('logged in', 'b LOGOUT');
});

async function ask(talk: Conversation, text: string, expected: RegExp): Promise<void> {
  talk.send(text);
  let line;
  do line = await talk.line('the reply to LOGIN');
  while (/^\* (?!BYE)/i.test(line));
  if (!expected.test(line)) throw talk.refusal('login refused', line.replace(/^a /, ''));
}
