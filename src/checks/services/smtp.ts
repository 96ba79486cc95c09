import { pass } from '../verdict.js';
import { conversationCheck, numberedReply, type Conversation } from './conversation.js';
import { HelloName } from './hello-name.js';

export const createProber = conversationCheck('QUIT', async (talk, probe, attempt) => {
  const greeting = await numberedReply(talk, 'the greeting');
  if (!greeting.line.startsWith('2')) throw talk.refusal('bad greeting', greeting.line);
  const name = attempt.site.tools.shared(HelloName).get(talk.socket.localAddress ?? '');
  await sayHello(talk, name);
  if (probe.startTls) {
    talk.send('STARTTLS');
    const { code, line } = await numberedReply(talk, 'the reply to STARTTLS');
    if (code !== 220) throw talk.refusal('STARTTLS refused', line);
    await talk.startTls(probe);
    await sayHello(talk, name);
  }
  return pass('hello accepted');
});

async function sayHello(talk: Conversation, name: string): Promise<void> {
  talk.send(`EHLO ${name}`);
  let hello = await numberedReply(talk, 'the reply to EHLO');
  if (hello.code >= 500) {
    const refusal = talk.refusal('hello refused', hello.line);
    talk.send(`HELO ${name}`);
    // A server that hangs up now has said why already.
    hello = await numberedReply(talk, 'the reply to HELO').catch(() => Promise.reject(refusal));
  }
  if (!hello.line.startsWith('2')) throw talk.refusal('hello refused', hello.line);
}
