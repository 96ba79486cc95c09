import { hostname, userInfo } from 'node:os';
import MailComposer from 'nodemailer/lib/mail-composer';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { runToEnd } from '../../linux/program.js';
import { splitHostPort } from '../../model/address.js';
import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { excerpt } from '../../util/text.js';
import type { Recipients } from './mail-sender.js';
import type { Mail } from './mail-text.js';

const SMTP_PORT = 25;
const LONGEST_SENDMAIL_MS = 60_000;

interface Envelope {
  readonly from: string;
  readonly to: string[];
}

interface MailSendOptions {
  readonly clock: Clock;
  readonly log: Log;
  readonly signal: AbortSignal;
}

/** Hands a mail to the SMTP server, or else to the local mailer. Importing this module loads nodemailer. */
export async function sendMail(
  { to, from, smtp }: Recipients,
  mail: Mail,
  sending: MailSendOptions,
): Promise<void> {
  const qualified = (name: string): string => (name.includes('@') ? name : `${name}@${hostname()}`);
  const sender = qualified(userName());
  const composed = new MailComposer({
    from: from === undefined ? sender : qualified(from),
    to: to.map(qualified),
    subject: mail.subject,
    text: mail.body,
    date: new Date(mail.wallTime),
    headers: { 'Auto-Submitted': 'auto-generated' },
    newline: smtp === undefined ? 'unix' : 'windows',
  }).compile();
  const envelope = { from: sender, to: composed.getEnvelope().to };
  const message = await composed.build();
  sending.signal.throwIfAborted();
  await (smtp === undefined
    ? bySendmail(envelope, message, sending)
    : bySmtp(smtp, envelope, message, sending));
}

/** Not from the environment, which a cluster manager leaves empty. */
function userName(): string {
  try {
    return userInfo().username;
  } catch {
    return 'ballast';
  }
}

async function bySendmail(
  { to }: Envelope,
  message: Buffer,
  { clock, signal }: MailSendOptions,
): Promise<void> {
  const env = { ...process.env, PATH: `${process.env.PATH ?? '/usr/bin:/bin'}:/usr/sbin:/usr/lib` };
  const options = { clock, signal, env, timeoutMs: LONGEST_SENDMAIL_MS, input: message.toString() };
  const { status, failure, stderr } = await runToEnd('sendmail', ['-i', '--', ...to], options);
  if (failure === 'ENOENT') throw new Error('there is no sendmail program; install a mailer, or set smtp=');
  if (status !== 0)
    throw new Error(`sendmail ended with ${failure ?? status}: ${excerpt(stderr.trim(), 200)}`);
}

function bySmtp(
  server: string,
  envelope: Envelope,
  message: Buffer,
  { log, signal }: MailSendOptions,
): Promise<void> {
  const { host, port = SMTP_PORT } = splitHostPort(server) ?? {};
  const connection = new SMTPConnection({ host, port, name: hostname(), secure: false, ignoreTLS: true });
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      reject(error);
      connection.close();
    };
    signal.addEventListener('abort', () => fail(new Error('aborted')));
    connection.on('error', fail).once('end', () => reject(new Error(`${server} closed the connection`)));
    connection.connect((refusal) => {
      if (refusal) return fail(refusal);
      connection.send(envelope, message, (error, info) => {
        if (error) return fail(error);
        if (info?.rejected.length) log.warn(`${server} refused mail for ${info.rejected.join(', ')}`);
        resolve();
        connection.quit();
      });
    });
  });
}
