import { pass } from '../verdict.js';
import { conversationCheck } from './conversation.js';

export const createProber = conversationCheck('QUIT', async (talk, probe) => {
  const greeting = await talk.line('the greeting');
  if (!/^2\d\d\b/.test(greeting)) throw talk.refusal('bad greeting', greeting);
  if (probe.startTls) {
    talk.send('STARTTLS');
    const line = await talk.line('the reply to STARTTLS');
    if (!line.startsWith('382')) throw talk.refusal('STARTTLS refused', line);
    await talk.startTls(probe);
  }
  return pass('greeted');
});
