import type { DaemonPhase, ServiceAlerts } from '../../model/alerts.js';
import { plural, printable } from '../../util/text.js';
import { ctime } from '../ldirectord/wording.js';

const MOST_LISTED = 500;

/** One thing to tell by mail. */
export interface MailAlert {
  /** ldirectord's line for it. */
  readonly text: string;
  readonly reason: string | undefined;
  readonly phase: DaemonPhase;
  readonly wallTime: number;
  readonly service: Pick<ServiceAlerts, 'serviceName' | 'comment'>;
}

export interface Mail {
  readonly subject: string;
  readonly body: string;
  readonly wallTime: number;
}

/** ldirectord's mail, with the reason added. */
export function singleMail(alert: MailAlert, host: string): Mail {
  const { phase, reason, wallTime, service } = alert;
  const subject = titled(service.serviceName, alert.text);
  const facts = [`ldirectord host: ${host}`, `Log-Message: ${subject}`, `Daemon-Status: ${phase}`];
  const why = reason === undefined ? [] : [`Reason: ${reason}`];
  return { subject, wallTime, body: paragraphs([[...facts, ...why], describeService(service)]) };
}

/** One mail for many alerts, oldest first. `lost` came before them, and were dropped. */
export function digestMail(alerts: readonly MailAlert[], lost: number, host: string, wallTime: number): Mail {
  const counts = new Map<string, number>();
  const services = new Map<string, MailAlert['service']>();
  for (const { text, service } of alerts) {
    const verb = text.slice(0, text.indexOf(' '));
    counts.set(verb, (counts.get(verb) ?? 0) + 1);
    services.set(`${service.serviceName}\n${service.comment}`, service);
  }
  const names = new Set([...services.values()].map(({ serviceName }) => serviceName));
  const tally = [...counts].map(([verb, count]) => `${count} ${verb}`).join(', ');
  const subject = titled(names.size === 1 ? [...names][0] : undefined, `Digest of server changes: ${tally}`);
  const listed = alerts.slice(-MOST_LISTED);
  const unlisted = lost + alerts.length - listed.length;
  const phases = new Set(alerts.map(({ phase }) => phase));
  const body = paragraphs([
    [`ldirectord host: ${host}`, `Log-Message: ${subject}`, `Daemon-Status: ${[...phases].join(', ')}`],
    unlisted > 0 ? [`${plural(unlisted, 'earlier change')} can be found in the log.`] : [],
    listed.map(({ text, reason, service, wallTime: at }) => {
      return `[${ctime(at)}] ${titled(service.serviceName, text)}${reason === undefined ? '' : `: ${reason}`}`;
    }),
    ...[...services.values()].slice(0, MOST_LISTED).map(describeService),
  ]);
  return { subject, body, wallTime };
}

function titled(serviceName: string | undefined, text: string): string {
  return printable(serviceName === undefined ? text : `[${serviceName}] ${text}`);
}

function describeService({ serviceName, comment }: MailAlert['service']): string[] {
  return [
    ...(serviceName === undefined ? [] : [`Service name: ${serviceName}`]),
    ...(comment === undefined ? [] : [`Comment: ${comment}`]),
  ];
}

function paragraphs(all: readonly (readonly string[])[]): string {
  return all
    .filter((lines) => lines.length > 0)
    .map((lines) => lines.map((line) => `${printable(line)}\n`).join(''))
    .join('\n');
}
