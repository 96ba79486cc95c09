import { pass } from '../result.js';
import { conversationCheck, numberedReply, type Conversation } from './conversation.js';
import { HelloName } from './hello-name.js';

export const createProber = conversationCheck('QUIT', async (conversation, probe, attempt) => {
  const greeting = await numberedReply(conversation, 'the greeting');
  if (!greeting.line.startsWith('2')) throw conversation.refusal('bad greeting', greeting.line);
  if (probe.helloName !== undefined) {
    conversation.send(`HELO ${probe.helloName}`);
    const { line } = await numberedReply(conversation, 'the reply to HELO');
    if (!line.startsWith('2')) throw conversation.refusal('hello refused', line);
    return pass('hello accepted');
  }
  const name = attempt.context.runtime.shared(HelloName).get(conversation.socket.localAddress ?? '');
  await sayHello(conversation, name);
  if (probe.startTls) {
    conversation.send('STARTTLS');
    const { code, line } = await numberedReply(conversation, 'the reply to STARTTLS');
    if (code !== 220) throw conversation.refusal('STARTTLS refused', line);
    await conversation.startTls(probe);
    await sayHello(conversation, name);
  }
  return pass('hello accepted');
});

async function sayHello(conversation: Conversation, name: string): Promise<void> {
  conversation.send(`EHLO ${name}`);
  let hello = await numberedReply(conversation, 'the reply to EHLO');
  if (hello.code >= 500) {
    const refusal = conversation.refusal('hello refused', hello.line);
    conversation.send(`HELO ${name}`);
    // If the server closes now, its reply to EHLO is the cause to report.
    hello = await numberedReply(conversation, 'the reply to HELO').catch(() => Promise.reject(refusal));
  }
  if (!hello.line.startsWith('2')) throw conversation.refusal('hello refused', hello.line);
}
