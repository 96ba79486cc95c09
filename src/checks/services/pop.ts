import { pass } from '../verdict.js';
import { conversationCheck } from './conversation.js';

export const createProber = conversationCheck('QUIT', async (talk, probe) => {
  const expectOk = async (what: string, otherwise: string): Promise<void> => {
    const line = await talk.line(what);
    if (!line.startsWith('+OK')) throw talk.refusal(otherwise, line);
  };
  await expectOk('the greeting', 'bad greeting');
  if (probe.startTls) {
    talk.send('STLS');
    await expectOk('the reply to STLS', 'STLS refused');
    await talk.startTls(probe);
  }
  if (probe.login === '') return pass('greeted');
  talk.send(`USER ${probe.login}`);
  await expectOk('the reply to USER', 'login refused');
  talk.send(`PASS ${probe.password}`);
  await expectOk('the reply to PASS', 'login refused');
  return pass('logged in');
});
