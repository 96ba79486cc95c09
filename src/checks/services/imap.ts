import { encodeText } from '../../util/decode.js';
import { pass } from '../verdict.js';
import { conversationCheck, type Conversation } from './conversation.js';

/** What a quoted string can hold as it is. Anything else goes as a literal (RFC 3501, 4.3). */
const QUOTABLE = /^[ !#-[\]-~]*$/;

export const createProber = conversationCheck('b LOGOUT', async (talk, probe) => {
  const greeting = await talk.line('the greeting');
  if (!/^\* (?:OK|PREAUTH)\b/i.test(greeting)) throw talk.refusal('bad greeting', greeting);
  if (probe.startTls) {
    await ask(talk, 's STARTTLS', /^s OK\b/i, 'STARTTLS');
    await talk.startTls(probe);
  }
  if (probe.login === '' || /^\* PREAUTH/i.test(greeting)) return pass('greeted');

  let command = 'a LOGIN';
  for (const word of [probe.login, probe.password]) {
    if (QUOTABLE.test(word)) command += ` "${word}"`;
    else {
      await ask(talk, `${command} {${encodeText(word).length}}`, /^\+/);
      command = word;
    }
  }
  await ask(talk, command, /^a OK\b/i);
  return pass('logged in');
});

async function ask(talk: Conversation, text: string, expected: RegExp, command = 'LOGIN'): Promise<void> {
  talk.send(text);
  let line;
  do line = await talk.line(`the reply to ${command}`);
  while (/^\* (?!BYE)/i.test(line));
  if (!expected.test(line))
    throw talk.refusal(`${command === 'LOGIN' ? 'login' : command} refused`, line.replace(/^[as] /, ''));
}
