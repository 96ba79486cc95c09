import { encodeText } from '../../util/decode.js';
import { matches, mismatch } from '../matcher.js';
import { fail, pass } from '../result.js';
import { conversationCheck, type Conversation } from './conversation.js';

export const createProber = conversationCheck('QUIT', async (conversation, probe, attempt) => {
  const { login, password, request, receive } = probe;
  const words = request.match(/\S+/g) ?? ['PING'];
  let refusal = await logIn(conversation, login, password);
  const reply = await ask(conversation, words).catch(async (error: Error) => {
    if (refusal || login === '' || password !== '' || !error.message.includes('NOPERM'))
      throw refusal ?? error;
    // The user lacks permission. A config with only `login` has always run the command as the default user, so do that.
    refusal = error;
    return ask(conversation, ['AUTH', 'default', ''])
      .then(() => ask(conversation, words))
      .catch(() => Promise.reject(error));
  });
  const what = `the reply to ${words[0]}`;
  if (receive && !(await matches(attempt, receive, reply))) return fail(mismatch(what, receive));
  if (!receive && request === '' && reply !== 'PONG')
    throw conversation.refusal(`${what} is not PONG`, reply);
  return pass(`${words[0]} answered${refusal ? ', without the login' : ''}`);
});

/**
 * A user without a password takes any. If that is refused, the check goes on as the default user, as a file that gave
 * `login` alone has always done. The refusal is returned, as the likely cause of what fails next.
 */
async function logIn(
  conversation: Conversation,
  login: string,
  password: string,
): Promise<Error | undefined> {
  if (login === '' && password === '') return undefined;
  try {
    await ask(conversation, ['AUTH', ...(login === '' ? [] : [login]), password]);
    return undefined;
  } catch (error) {
    if (password !== '') throw error;
    return error as Error;
  }
}

/** Sends a command in RESP2. The reply's values, however they are nested, come one on each line. */
async function ask(conversation: Conversation, words: readonly string[]): Promise<string> {
  conversation.send(
    [`*${words.length}`, ...words.flatMap((word) => [`$${encodeText(word).length}`, word])].join('\r\n'),
  );
  const what = `the reply to ${words[0]}`;
  const values: string[] = [];
  for (let expected = 1; expected > 0; expected--) {
    const line = await conversation.line(what);
    if (line.startsWith('-')) throw conversation.refusal(`${words[0]} refused`, line.slice(1));
    if (!/^(?:\+|:-?\d+$|[$*](?:-1|\d{1,10})$)/.test(line))
      throw conversation.refusal(`${what} is not Redis's`, line);
    const count = Number(line.slice(1));
    if (line.startsWith('*')) expected += Math.max(0, count);
    else if (!line.startsWith('$')) values.push(line.slice(1));
    else if (count >= 0) values.push((await conversation.bytes(count + 2, what)).slice(0, count));
  }
  return values.join('\n');
}
