import { hostname } from 'node:os';
import type { ServiceProbe } from '../../model/probe.js';
import { stateless } from '../prober.js';
import { Conversation, numberedReply } from './conversation.js';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const talk = await Conversation.open(attempt, probe);
  const greeting = await numberedReply(talk, 'the greeting');
  if (!greeting.line.startsWith('2')) throw talk.refusal('bad greeting', greeting.line);
  talk.send(`EHLO ${hostname()}`);
  let hello = await numberedReply(talk, 'the reply to EHLO');
  if (hello.code >= 500) {
    talk.send(`HELO ${hostname()}`);
    hello = await numberedReply(talk, 'the reply to HELO');
  }
  if (!hello.line.startsWith('2')) throw talk.refusal('hello refused', hello.line);
  return talk.leave('hello accepted', 'QUIT');
});
