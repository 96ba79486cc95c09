import { pass } from '../result.js';
import { conversationCheck } from './conversation.js';

export const createProber = conversationCheck('QUIT', async (conversation, probe) => {
  const expectOk = async (what: string, otherwise: string): Promise<void> => {
    const line = await conversation.line(what);
    if (!line.startsWith('+OK')) throw conversation.refusal(otherwise, line);
  };
  await expectOk('the greeting', 'bad greeting');
  if (probe.startTls) {
    conversation.send('STLS');
    await expectOk('the reply to STLS', 'STLS refused');
    await conversation.startTls(probe);
  }
  if (probe.login === '') return pass('greeted');
  conversation.send(`USER ${probe.login}`);
  await expectOk('the reply to USER', 'login refused');
  conversation.send(`PASS ${probe.password}`);
  await expectOk('the reply to PASS', 'login refused');
  return pass('logged in');
});
