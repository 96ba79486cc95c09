import { encodeText } from '../../util/decode.js';
import { pass } from '../result.js';
import { conversationCheck, type Conversation } from './conversation.js';

/** What a quoted string can hold as it is. Anything else goes as a literal (RFC 3501, 4.3). */
const QUOTABLE = /^[ !#-[\]-~]*$/;

export const createProber = conversationCheck('b LOGOUT', async (conversation, probe) => {
  const greeting = await conversation.line('the greeting');
  if (!/^\* (?:OK|PREAUTH)\b/i.test(greeting)) throw conversation.refusal('bad greeting', greeting);
  if (probe.startTls) {
    await ask(conversation, 's STARTTLS', /^s OK\b/i, 'STARTTLS');
    await conversation.startTls(probe);
  }
  if (probe.login === '' || /^\* PREAUTH/i.test(greeting)) return pass('greeted');

  let command = 'a LOGIN';
  for (const word of [probe.login, probe.password]) {
    if (QUOTABLE.test(word)) command += ` "${word}"`;
    else {
      await ask(conversation, `${command} {${encodeText(word).length}}`, /^\+/);
      command = word;
    }
  }
  await ask(conversation, command, /^a OK\b/i);
  return pass('logged in');
});

async function ask(
  conversation: Conversation,
  text: string,
  expected: RegExp,
  command = 'LOGIN',
): Promise<void> {
  conversation.send(text);
  let line;
  do line = await conversation.line(`the reply to ${command}`);
  while (/^\* (?!BYE)/i.test(line));
  if (!expected.test(line))
    throw conversation.refusal(
      `${command === 'LOGIN' ? 'login' : command} refused`,
      line.replace(/^[as] /, ''),
    );
}
