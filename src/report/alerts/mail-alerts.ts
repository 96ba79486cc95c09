import { formatEndpoint, type Endpoint } from '../../model/address.js';
import type { DaemonPhase, EmailAlerts } from '../../model/alerts.js';
import type { Service } from '../../model/config.js';
import type { EventOf, ServerEvent, TableEvent } from '../../model/events.js';
import { serviceKey } from '../../model/table.js';
import type { Clock, Timer } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { serverInService, TableWording } from '../ldirectord/wording.js';
import { MailCourier, type Audience, type SendMail } from './mail-courier.js';
import type { MailAlert } from './mail-text.js';
import { Outbox, Outboxes } from './outbox.js';

/** How long a failure is given to show in the table, before it gets a mail of its own. */
const TABLE_FOLLOWS_MS = 500;

/** A server that is out of its pool, or is failing. */
interface Absentee {
  service: Service;
  readonly server: Endpoint;
  readonly reason: string;
  readonly failing: boolean;
  /** The phase in which this began. */
  readonly phase: DaemonPhase;
  /** Monotonic time of the last mail about it, including one that was filtered out. */
  toldAt: number | undefined;
  reminder?: Timer;
}

export interface MailAlertParts {
  readonly clock: Clock;
  readonly log: Log;
  readonly send: SendMail;
  /** False on a cluster node that stands by for the service. */
  readonly speaksFor: (service: Service) => boolean;
}

/** Decides what is worth a mail: changes to the table, and reminders of servers that are still down. */
export class MailAlerts {
  private readonly wording = new TableWording();
  private readonly absentees = new Map<string, Absentee>();
  private readonly outboxes: Outboxes<Audience, MailAlert>;
  private stopping = false;

  constructor(private readonly parts: MailAlertParts) {
    const { send, clock, log } = parts;
    this.outboxes = new Outboxes(
      (audience) => new Outbox(new MailCourier(audience, send, clock, log), clock, log),
    );
  }

  configure(services: readonly Service[]): void {
    const byKey = new Map(services.map((service) => [serviceKey(service.entry.id), service]));
    for (const [key, absentee] of this.absentees) {
      const service = byKey.get(serviceKey(absentee.service.entry.id));
      if (service) this.remindLater(Object.assign(absentee, { service }));
      else this.forget(key);
    }
    void this.outboxes.keepOnly(
      services.flatMap(({ alerts: { email } }) => (email ? audienceOf(email) : [])),
    );
  }

  note(event: EventOf<'server' | 'table' | 'phase'>): void {
    if (event.kind === 'server') this.noteServer(event);
    else if (event.kind === 'table') this.noteWrite(event);
    else this.stopping = event.phase === 'stopping';
  }

  close(withinMs: number): Promise<void> {
    for (const key of this.absentees.keys()) this.forget(key);
    return this.outboxes.keepOnly([], withinMs);
  }

  private noteServer(event: ServerEvent): void {
    const { service, server, state, reason } = event;
    const failing = reason.code === 'check-failed' || reason.code === 'held-by-threshold';
    const present = !state || (state.pooled && !failing) || reason.code === 'awaiting-check';
    if (present && this.absentees.size === 0) return;
    const key = keyOf(service, server);
    const earlier = this.forget(key);
    if (present) return;
    const { phase, toldAt } =
      earlier?.failing && failing ? earlier : { phase: event.phase, toldAt: undefined };
    const absentee = { service, server, reason: reason.text, failing, phase, toldAt };
    this.absentees.set(key, absentee);
    this.remindLater(absentee);
  }

  private noteWrite(event: TableEvent): void {
    const { service, phase } = event;
    if (!service.alerts.email) return;
    for (const { text, server } of this.wording.linesFor(event)) {
      if (!server) continue;
      const absentee = this.absentees.get(keyOf(service, server));
      this.post(service, text, absentee?.reason, phase);
      if (absentee) this.told(absentee);
    }
  }

  private told(absentee: Absentee): void {
    absentee.toldAt = this.parts.clock.now();
    this.remindLater(absentee);
  }

  private remindLater(absentee: Absentee): void {
    const { clock } = this.parts;
    const { service, server, reason, failing, toldAt } = absentee;
    const { email } = service.alerts;
    absentee.reminder?.cancel();
    if (!failing || !email || (toldAt !== undefined && email.repeatMs === 0)) return;
    const delayMs = toldAt === undefined ? TABLE_FOLLOWS_MS : toldAt + email.repeatMs - clock.now();
    absentee.reminder = clock.after(delayMs, () => {
      const phase = toldAt === undefined ? absentee.phase : this.stopping ? 'stopping' : 'running';
      this.post(service, `Inaccessible real server: ${serverInService(server, service)}`, reason, phase);
      this.told(absentee);
    });
  }

  private forget(key: string): Absentee | undefined {
    const absentee = this.absentees.get(key);
    absentee?.reminder?.cancel();
    this.absentees.delete(key);
    return absentee;
  }

  private post(service: Service, text: string, reason: string | undefined, phase: DaemonPhase): void {
    const { alerts } = service;
    if (!alerts.email?.phases.includes(phase) || !this.parts.speaksFor(service)) return;
    const wallTime = this.parts.clock.wallTime();
    this.outboxes.for(audienceOf(alerts.email)).add({ text, reason, phase, wallTime, service: alerts });
  }
}

function audienceOf({ to, from, smtp }: EmailAlerts): Audience {
  return { to, from, smtp };
}

function keyOf(service: Service, server: Endpoint): string {
  return `${serviceKey(service.entry.id)} ${formatEndpoint(server)}`;
}
