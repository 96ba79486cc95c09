import type { TLSSocket } from 'node:tls';
import { familyOf } from '../../model/address.js';
import { matches, mismatch } from '../matcher.js';
import { Target } from '../target.js';
import { fail, LONGEST_REPLY_BYTES, pass } from '../result.js';
import { conversationCheck, Conversation, numberedReply } from './conversation.js';

export const createProber = conversationCheck('QUIT', async (conversation, probe, attempt) => {
  const { target } = attempt.context;
  let greeting;
  do greeting = await numberedReply(conversation, 'the greeting');
  while (greeting.code < 200);
  if (greeting.code >= 300) throw conversation.refusal('bad greeting', greeting.line);
  if (probe.startTls) {
    await ask(conversation, 'AUTH TLS', /^2/, 'AUTH TLS refused');
    await conversation.startTls(probe);
  }
  if ((await ask(conversation, `USER ${probe.login}`, /^[23]/, 'login refused')).startsWith('3')) {
    await ask(conversation, `PASS ${probe.password}`, /^2/, 'login refused');
  }
  // ldirectord's default request is a slash, which names no file.
  if (/^\/?$/.test(probe.request) && !probe.receive) return pass('logged in');

  await ask(conversation, 'TYPE I', /^2/, 'binary mode refused');
  const secure = Boolean(probe.tls ?? probe.startTls);
  if (secure)
    for (const command of ['PBSZ 0', 'PROT P']) await ask(conversation, command, /^2/, `${command} refused`);
  const port = await passivePort(conversation, familyOf(target.address) === 4 ? 'PASV' : 'EPSV');
  // Only the control connection has a PROXY protocol header.
  const transfer = await Conversation.open(attempt, {
    target: new Target(target.address, port, target.steering),
  });
  const started = await ask(conversation, `RETR ${probe.request}`, /^[12]/, 'download refused');
  // Servers require the data connection to resume the TLS session of the control connection.
  if (secure) await transfer.startTls({ ...probe, session: (conversation.socket as TLSSocket).getSession() });
  const content = await transfer.rest('the file');
  if (started.startsWith('1') && content.length < LONGEST_REPLY_BYTES) {
    const { code, line } = await numberedReply(conversation, 'the end of the download');
    if (code >= 300) throw conversation.refusal('download failed', line);
  }
  if (probe.receive && !(await matches(attempt, probe.receive, content))) {
    return fail(mismatch('the file', probe.receive));
  }
  return pass('file downloaded');
});

async function ask(
  conversation: Conversation,
  command: string,
  expected: RegExp,
  otherwise: string,
): Promise<string> {
  conversation.send(command);
  const { line } = await numberedReply(conversation, `the reply to ${command.slice(0, 4)}`);
  if (!expected.test(line)) throw conversation.refusal(otherwise, line);
  return line;
}

/** The address in the reply is ignored: behind a balancer it is the service's, and it could be anybody's. */
async function passivePort(conversation: Conversation, command: 'PASV' | 'EPSV'): Promise<number> {
  const line = await ask(conversation, command, /^2/, 'passive mode refused');
  const [, high, low, whole] = /(?:\d{1,3},){4}(\d{1,3}),(\d{1,3})|\|(\d{1,5})\|/.exec(line) ?? [];
  const port = whole === undefined ? Number(high) * 256 + Number(low) : Number(whole);
  if (!(port > 0 && port <= 65_535)) throw conversation.refusal('no port for passive mode', line);
  return port;
}
