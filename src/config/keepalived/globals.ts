import { formatEndpoint } from '../../model/address.js';
import type { EmailAlerts } from '../../model/alerts.js';
import type { ConnectionTimeouts } from '../../model/dataplane.js';
import { readPort, type Block } from './block.js';

const LONGEST_TIMEOUT_SECONDS = 24 * 86_400;
const TIMEOUT_NAMES: Readonly<Record<string, keyof ConnectionTimeouts>> = {
  tcp: 'tcp',
  tcpfin: 'tcpFin',
  udp: 'udp',
};

/** For the mail about servers. */
export function readEmail(globals: Block): EmailAlerts | undefined {
  return globals.has('no_checker_emails') ? undefined : readRecipients(globals);
}

/** keepalived sends no mail without `smtp_server`. */
export function readRecipients(globals: Block): EmailAlerts | undefined {
  const to = globals
    .all('notification_email')
    .flatMap(({ children }) => children.flatMap(({ keyword, values }) => [keyword, ...values]));
  const smtp = globals.value(
    'smtp_server',
    (statement) => {
      const [address = '', portWord] = statement.values;
      const port = readPort(portWord);
      return /^[\w.:-]+$/.test(address) && port !== undefined
        ? formatEndpoint({ address, port: port || 25 })
        : globals.ignore(statement, 'a host and perhaps a port');
    },
    2,
  );
  if (to.length === 0 || smtp === undefined) return undefined;
  return { to, from: globals.word('notification_email_from'), smtp, repeatMs: 0, phases: ['running'] };
}

/** `lvs_timeouts [tcp N] [tcpfin N] [udp N]`. */
export function readTimeouts(globals: Block): ConnectionTimeouts | undefined {
  const statements = globals.all('lvs_timeouts');
  if (statements.length === 0) return undefined;
  const timeouts = { tcp: 0, tcpFin: 0, udp: 0 };
  for (const statement of statements) {
    for (let index = 0; index < statement.values.length; index += 2) {
      const [word = '', ...values] = statement.values.slice(index, index + 2);
      const name = Object.hasOwn(TIMEOUT_NAMES, word) ? TIMEOUT_NAMES[word] : undefined;
      if (name === undefined)
        globals.ignore({ ...statement, values: [word] }, 'tcp, tcpfin or udp with seconds');
      else
        timeouts[name] =
          globals.readInteger({ ...statement, values }, 0, LONGEST_TIMEOUT_SECONDS, 'strict') ?? 0;
    }
  }
  return timeouts;
}
