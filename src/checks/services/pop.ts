import type { ServiceProbe } from '../../model/probe.js';
import { stateless } from '../prober.js';
import { Conversation } from './conversation.js';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const talk = await Conversation.open(attempt, probe);
  const expectOk = async (what: string, otherwise: string): Promise<void> => {
    const line = await talk.line(what);
    if (!line.startsWith('+OK')) throw talk.refusal(otherwise, line);
  };
  await expectOk('the greeting', 'bad greeting');
  if (probe.login === '') return talk.leave('greeted', 'QUIT');
  talk.send(`USER ${probe.login}`);
  await expectOk('the reply to USER', 'login refused');
  talk.send(`PASS ${probe.password}`);
  await expectOk('the reply to PASS', 'login refused');
  return talk.leave('logged in', 'QUIT');
});
