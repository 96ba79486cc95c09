import type { Diagnostic } from '../util/diagnostic.js';
import { makeLog, type Log, type LogLevel, type Subscription } from '../util/log.js';
import { ProblemList } from '../util/problem.js';
import type { VrrpTransition } from '../vrrp/public/status.js';
import type { Endpoint } from './address.js';
import type { DaemonPhase } from './alerts.js';
import type { Check, CheckResult } from './check.js';
import type { Config, Server, Service } from './config.js';
import type { Reason, ServerState, ServiceReadiness } from './status.js';
import type { ServerEntry, TableChange } from './table.js';

/** One result of one check, once for each service that uses it. */
export interface CheckEvent {
  readonly kind: 'check';
  readonly service: Service;
  readonly server: Server;
  /** Before this result was counted. */
  readonly state: ServerState;
  readonly check: Check;
  readonly result: CheckResult;
  /** Failures in a row, with this result and before it. */
  readonly failures: number;
  readonly failuresBefore: number;
  /** Set if this result changed the check's verdict. */
  readonly verdict: 'up' | 'down' | undefined;
}

/** A server's state, or the reason for it, changed. */
export interface ServerEvent {
  readonly kind: 'server';
  readonly service: Service;
  /** The port is the table's. */
  readonly server: Endpoint & { readonly host: string; readonly weight: number };
  /** Undefined for a server that has just been listed, or is no longer. */
  readonly before: ServerState | undefined;
  readonly state: ServerState | undefined;
  readonly reason: Reason;
  /** Its pool has enabled, disabled or reweighted it. */
  readonly relisted?: boolean;
  /** Its drain has deleted it while connections were open. */
  readonly cutConnections?: boolean;
  /** `starting` or `reloading` only up to this server's own first verdict. */
  readonly phase: DaemonPhase;
}

/** A write to the table succeeded. */
export interface TableEvent {
  readonly kind: 'table';
  readonly service: Service;
  readonly change: TableChange;
  /** The server's entry before the change. */
  readonly previous: ServerEntry | undefined;
  /** For a deleted service, the servers that went with it. */
  readonly purged: readonly ServerEntry[];
  /** `unlisted` is a server that the config does not name. */
  readonly role: 'service' | 'real' | 'fallback' | 'unlisted';
  /** As for a ServerEvent. */
  readonly phase: DaemonPhase;
}

export type DaemonEvent =
  | CheckEvent
  | ServerEvent
  | TableEvent
  | ({ readonly kind: 'readiness' } & ServiceReadiness)
  /** No real server is up, or one is again. Also sent once after a start or reload, when that is known. */
  | { readonly kind: 'outage'; readonly service: Service; readonly active: boolean }
  /** A service with a quorum has gained or lost it. Also sent once after a start or reload, when that is known. */
  | { readonly kind: 'quorum'; readonly service: Service; readonly held: boolean }
  | ({ readonly kind: 'vrrp' } & VrrpTransition)
  | { readonly kind: 'phase'; readonly phase: DaemonPhase }
  /** The service file's content changed on disk, whether or not it is then reloaded. */
  | { readonly kind: 'file-changed'; readonly path: string }
  /** `config` is undefined if the file was refused. */
  | {
      readonly kind: 'reload';
      readonly path: string;
      readonly by: string;
      readonly config: Config | undefined;
      readonly diagnostics: readonly Diagnostic[];
      readonly changes: readonly string[];
    }
  | { readonly kind: 'notice'; readonly level: LogLevel; readonly source: string; readonly message: string }
  | {
      readonly kind: 'notice';
      readonly level: LogLevel;
      readonly source: string;
      readonly message: string;
      readonly service: Service;
    };

export type EventOf<Kind extends DaemonEvent['kind']> = Extract<DaemonEvent, { kind: Kind }>;
type Listener = (event: DaemonEvent) => void;

/** Hands each event to the log, alerts, metrics and API. Listeners must not block. */
export class EventBus {
  /** What the logs of this bus have raised. */
  readonly problems = new ProblemList();
  private readonly listeners = new Map<DaemonEvent['kind'], readonly Listener[]>();

  on<Kind extends DaemonEvent['kind']>(
    kinds: readonly Kind[],
    listener: (event: EventOf<Kind>) => void,
  ): Subscription {
    const added = listener as Listener;
    const edit = (change: (listeners: readonly Listener[]) => Listener[]): void => {
      for (const kind of kinds) this.listeners.set(kind, change(this.listeners.get(kind) ?? []));
    };
    edit((listeners) => [...listeners, added]);
    return { stop: () => edit((listeners) => listeners.filter((other) => other !== added)) };
  }

  emit(event: DaemonEvent): void {
    for (const listener of this.listeners.get(event.kind) ?? []) {
      try {
        listener(event);
      } catch (error) {
        // A faulty report must not keep the director from acting on the event.
        if (event.kind !== 'notice')
          this.log('events').error(`cannot report ${event.kind}: ${String(error)}`);
      }
    }
  }

  /** A log whose lines become notices from `source`. */
  log(source: string): Log {
    return makeLog(
      (level, message) => this.emit({ kind: 'notice', level, source, message }),
      this.problems,
      source,
    );
  }

  /** A log whose lines are about one service. */
  serviceLog(service: Service): Log {
    const source = service.name;
    return makeLog(
      (level, message) => this.emit({ kind: 'notice', level, source, message, service }),
      this.problems,
      source,
    );
  }
}
