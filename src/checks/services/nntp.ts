import type { ServiceProbe } from '../../model/probe.js';
import { stateless } from '../prober.js';
import { Conversation } from './conversation.js';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const talk = await Conversation.open(attempt, probe);
  const greeting = await talk.line('the greeting');
  if (!/^2\d\d\b/.test(greeting)) throw talk.refusal('bad greeting', greeting);
  return talk.leave('greeted', 'QUIT');
});
