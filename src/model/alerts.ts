import type { NotifyFifo } from './hooks.js';

export const DAEMON_PHASES = ['starting', 'running', 'reloading', 'stopping'] as const;

export type DaemonPhase = (typeof DAEMON_PHASES)[number];

/** The codes of <syslog.h>, by the names that `logfile=` takes. */
export const SYSLOG_FACILITIES: ReadonlyMap<string, number> = new Map([
  ...'kern user mail daemon auth syslog lpr news uucp cron authpriv ftp'
    .split(' ')
    .map((name, code) => [name, code] as const),
  ...Array.from({ length: 8 }, (_, index) => [`local${index}`, 16 + index] as const),
]);

export interface EmailAlerts {
  readonly to: readonly string[];
  readonly from: string | undefined;
  /** `HOST` or `HOST:PORT`. The local mailer if undefined. */
  readonly smtp: string | undefined;
  /** How often to remind about a server that is still down; 0 is never. */
  readonly repeatMs: number;
  readonly phases: readonly DaemonPhase[];
}

/** Who is told about one service. */
export interface ServiceAlerts {
  readonly email?: EmailAlerts;
  readonly serviceName?: string;
  readonly comment?: string;
  readonly fallbackCommand?: string;
  /** Also run `fallbackCommand` when the daemon stops. */
  readonly fallbackShutdown?: boolean;
  readonly monitorFile?: string;
}

/** What a service file says about hooks and logs for the whole daemon. */
export interface DaemonHooks {
  readonly callback?: string;
  /** A path, or a syslog facility. */
  readonly logFile?: string;
  readonly supervised?: boolean;
  readonly execute?: readonly string[];
  readonly fifos?: readonly NotifyFifo[];
}

export const WEBHOOK_EVENT_TYPES = ['server', 'outage', 'reload', 'daemon', 'vrrp'] as const;

export type WebhookEventType = (typeof WEBHOOK_EVENT_TYPES)[number];

export interface WebhookSettings {
  /** Empty if the section has none. */
  readonly name: string;
  /** A secret. */
  readonly url: string;
  /** Holds a bearer token. It is read for each call. */
  readonly tokenFile: string | undefined;
  readonly caFile: string | undefined;
  readonly events: readonly WebhookEventType[];
}
