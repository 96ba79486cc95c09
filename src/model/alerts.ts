export type DaemonPhase = 'starting' | 'running' | 'reloading' | 'stopping';

export interface EmailAlerts {
  readonly to: readonly string[];
  readonly from: string | undefined;
  /** The local mailer if undefined. */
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
  readonly monitorFile?: string;
}

/** What a service file says about hooks and logs for the whole daemon. */
export interface DaemonHooks {
  readonly callback?: string;
  /** A path, or a syslog facility. */
  readonly logFile?: string;
  readonly supervised?: boolean;
  readonly execute?: readonly string[];
}

export interface WebhookSettings {
  readonly url: string;
}
