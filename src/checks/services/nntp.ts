import { pass } from '../result.js';
import { conversationCheck } from './conversation.js';

export const createProber = conversationCheck('QUIT', async (conversation, probe) => {
  const greeting = await conversation.line('the greeting');
  if (!/^2\d\d\b/.test(greeting)) throw conversation.refusal('bad greeting', greeting);
  if (probe.startTls) {
    conversation.send('STARTTLS');
    const line = await conversation.line('the reply to STARTTLS');
    if (!line.startsWith('382')) throw conversation.refusal('STARTTLS refused', line);
    await conversation.startTls(probe);
  }
  return pass('greeted');
});
