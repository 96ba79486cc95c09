import { familyOf } from '../../model/address.js';
import type { ServiceProbe } from '../../model/probe.js';
import { matches, mismatch } from '../matcher.js';
import { stateless } from '../prober.js';
import { fail, LONGEST_REPLY_BYTES } from '../verdict.js';
import { Conversation, numberedReply } from './conversation.js';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const { target } = attempt.site;
  const talk = await Conversation.open(attempt, probe);
  let greeting;
  do greeting = await numberedReply(talk, 'the greeting');
  while (greeting.code < 200);
  if (greeting.code >= 300) throw talk.refusal('bad greeting', greeting.line);
  if ((await ask(talk, `USER ${probe.login}`, /^[23]/, 'login refused')).startsWith('3')) {
    await ask(talk, `PASS ${probe.password}`, /^2/, 'login refused');
  }
  // ldirectord's default request is a slash, which names no file.
  if (/^\/?$/.test(probe.request) && !probe.receive) return talk.leave('logged in', 'QUIT');

  await ask(talk, 'TYPE I', /^2/, 'binary mode refused');
  const port = await passivePort(talk, familyOf(target.address) === 4 ? 'PASV' : 'EPSV');
  const transfer = await Conversation.open(attempt, { target: target.withPort(port) });
  const started = await ask(talk, `RETR ${probe.request}`, /^[12]/, 'download refused');
  const content = await transfer.rest('the file');
  if (started.startsWith('1') && content.length < LONGEST_REPLY_BYTES) {
    const { code, line } = await numberedReply(talk, 'the end of the download');
    if (code >= 300) throw talk.refusal('download failed', line);
  }
  if (probe.receive && !(await matches(attempt, probe.receive, content))) {
    return fail(mismatch('the file', probe.receive));
  }
  return talk.leave('file downloaded', 'QUIT');
});

async function ask(
  talk: Conversation,
  command: string,
  expected: RegExp,
  otherwise: string,
): Promise<string> {
  talk.send(command);
  const { line } = await numberedReply(talk, `the reply to ${command.slice(0, 4)}`);
  if (!expected.test(line)) throw talk.refusal(otherwise, line);
  return line;
}

/** The address in the reply is ignored: behind a balancer it is the service's, and it could be anybody's. */
async function passivePort(talk: Conversation, command: 'PASV' | 'EPSV'): Promise<number> {
  const line = await ask(talk, command, /^2/, 'passive mode refused');
  const [, high, low, whole] = /(?:\d{1,3},){4}(\d{1,3}),(\d{1,3})|\|(\d{1,5})\|/.exec(line) ?? [];
  const port = whole === undefined ? Number(high) * 256 + Number(low) : Number(whole);
  if (!(port > 0 && port <= 65_535)) throw talk.refusal('no port for passive mode', line);
  return port;
}
