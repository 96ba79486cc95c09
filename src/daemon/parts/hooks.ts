import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import type { Service } from '../../model/config.js';
import type { EventOf } from '../../model/events.js';
import { serviceKey } from '../../model/table.js';
import { HookCommands } from '../../report/alerts/hook-commands.js';
import { MailAlerts } from '../../report/alerts/mail-alerts.js';
import type * as MailTransport from '../../report/alerts/mail-transport.js';
import { NotifyFifos } from '../../report/alerts/notify-fifos.js';
import { StateHooks } from '../../report/alerts/state-hooks.js';
import { VrrpHooks } from '../../report/alerts/vrrp-hooks.js';
import { WebhookEventFilter } from '../../report/alerts/webhook-events.js';
import { Webhooks } from '../../report/alerts/webhooks.js';
import { LdirectordLog } from '../../report/ldirectord/log.js';
import { MonitorFiles } from '../../report/ldirectord/monitor-files.js';
import { loadModule } from '../../util/load-module.js';
import type { Subscription } from '../../util/log.js';
import { vrrpOf } from '../../vrrp/public/changes.js';
import type { DaemonContext, DaemonPart, StopMode } from '../context.js';
import { ExecutedInstances } from './execute.js';

/** How long a stop waits for the last alerts and hooks. Cluster managers allow a stop 15 s in all. */
const LAST_ALERTS_MS = 5000;

export async function openHooks(context: DaemonContext): Promise<DaemonPart> {
  // A dry run changes nothing, so it sends no alerts and runs no hooks.
  return context.options.dataplane === 'dry-run' ? {} : new Hooks(context);
}

/** Hands the daemon's events to everything that the files ask to be told: programs, mail, webhooks and logs. */
class Hooks implements DaemonPart {
  private readonly commands: HookCommands;
  private readonly stateHooks = new StateHooks((hook, service, server) => {
    if (this.alertsFor(service)) this.commands.hook(hook, service, server);
  });
  private readonly vrrpHooks: VrrpHooks;
  private readonly fifos: NotifyFifos;
  private readonly mail: MailAlerts;
  private readonly webhooks: Webhooks;
  private readonly webhookEvents = new WebhookEventFilter();
  private readonly monitorFiles: MonitorFiles;
  private readonly instances: ExecutedInstances;
  private readonly subscriptions: Subscription[];
  /** By the path of the service file. */
  private readonly logs = new Map<string, LdirectordLog>();
  private readonly fileOf = new WeakMap<Service, string>();
  /** Files whose callback waits for their autoreload. */
  private readonly changedFiles = new Set<string>();
  /** Each service's last state. A cluster node that stands by tells `fallbackcommand` when it takes over. */
  private readonly outages = new Map<string, { event: EventOf<'outage'>; told: boolean }>();

  constructor(private readonly context: DaemonContext) {
    const { clock, events } = context;
    const log = events.log('emailalert');
    this.mail = new MailAlerts({
      clock,
      log,
      alertsFor: (service) => this.alertsFor(service),
      async send(recipients, mail, signal) {
        const { sendMail } = await loadModule<typeof MailTransport>(
          '../../report/alerts/mail-transport.js',
          import.meta.url,
        );
        return sendMail(recipients, mail, { clock, log, signal });
      },
    });
    this.commands = new HookCommands(clock, events.log('hooks'));
    this.vrrpHooks = new VrrpHooks(clock, events.log('hooks'));
    this.fifos = new NotifyFifos(clock, events.log('hooks'));
    this.webhooks = new Webhooks(clock, events.log('webhook'));
    this.monitorFiles = new MonitorFiles(clock, events.log('monitorfile'));
    this.instances = new ExecutedInstances(context);
    this.subscriptions = [
      events.on(['check'], (event) => this.monitorFiles.record(event)),
      events.on(['server', 'table', 'phase', 'vrrp'], (event) => this.mail.note(event)),
      events.on(['server', 'outage', 'reload', 'phase', 'vrrp'], (event) => this.callWebhooks(event)),
      events.on(['server', 'quorum'], (event) => this.stateHooks.note(event)),
      events.on(['vrrp'], (event) => this.vrrpHooks.note(event)),
      events.on(['vrrp', 'server', 'outage', 'quorum'], (event) => this.fifos.note(event)),
      events.on(['outage'], (event) => this.noteOutage(event)),
      events.on(['file-changed', 'reload'], (event) => this.runCallbacks(event)),
    ];
    context.options.cluster?.onActiveChange(() => {
      for (const { event, told } of this.outages.values()) {
        if (told !== this.alertsFor(event.service)) this.noteOutage(event);
      }
    });
    this.configure();
  }

  started(): Promise<void> {
    return this.instances.follow();
  }

  reconfigure(): void {
    this.configure();
    void this.instances.follow();
  }

  withdraw(mode: StopMode): void {
    if (mode === 'restart') return;
    this.instances.stopAll();
    this.stateHooks.stop();
    for (const service of this.services()) {
      if (service.alerts.fallbackShutdown && this.alertsFor(service))
        this.commands.fallback(service, 'stop', 'stopping');
    }
  }

  async close(): Promise<void> {
    for (const subscription of this.subscriptions) subscription.stop();
    this.outages.clear();
    const alerts = [this.commands, this.vrrpHooks, this.fifos, this.mail, this.webhooks].map((each) =>
      each.close(LAST_ALERTS_MS),
    );
    await Promise.all([...alerts, this.monitorFiles.close(), this.instances.idle()]);
    await Promise.all([...this.logs.values()].map((log) => log.close()));
  }

  private services(): Service[] {
    return this.context.configs.flatMap(({ config }) => config.services);
  }

  private alertsFor(service: Service): boolean {
    return this.context.options.cluster?.isActive(this.fileOf.get(service) ?? '') ?? true;
  }

  private configure(): void {
    const { configs, settings, options } = this.context;
    for (const { path, config } of configs)
      for (const service of config.services) this.fileOf.set(service, path);
    // The director reports each service's state again after a reload.
    this.outages.clear();
    const services = this.services();
    this.stateHooks.configure(services);
    const { instances = [], groups = [] } = vrrpOf(configs.map(({ config }) => config)) ?? {};
    this.mail.configure(
      services,
      [...instances, ...groups].flatMap(({ notify }) => notify.mail ?? []),
    );
    this.fifos.configure(
      configs.flatMap(({ config }) => config.hooks.fifos ?? []),
      services,
    );
    this.monitorFiles.configure(services);
    this.webhooks.configure(settings.webhooks);
    if (!options.writesLogFile) this.configureLogs();
  }

  private configureLogs(): void {
    const { configs, clock, events } = this.context;
    const wanted = new Map(configs.map(({ path, config }) => [path, config.hooks.logFile]));
    for (const [path, log] of this.logs) {
      if (wanted.get(path) === undefined && this.logs.delete(path)) void log.close();
    }
    for (const [path, destination] of wanted) {
      if (destination === undefined) continue;
      const covers = (service: Service): boolean => this.fileOf.get(service) === path;
      const options = {
        destination,
        name: basename(path),
        clock,
        covers,
        onError: events.log('logfile').warn,
      };
      const log = this.logs.get(path) ?? new LdirectordLog(events, options);
      log.moveTo(destination);
      this.logs.set(path, log);
    }
  }

  private callWebhooks(event: Parameters<WebhookEventFilter['of']>[0]): void {
    if (event.kind === 'server' && !this.webhooks.inUse) return;
    const webhookEvents = this.webhookEvents.of(event);
    if (webhookEvents && (!('service' in event) || this.alertsFor(event.service)))
      this.webhooks.send(webhookEvents);
  }

  private noteOutage(event: EventOf<'outage'>): void {
    const { service, active } = event;
    const told = this.alertsFor(service);
    this.outages.set(serviceKey(service.entry.id), { event, told });
    if (told) this.commands.fallback(service, active ? 'start' : 'stop', this.context.director.phase);
  }

  private runCallbacks(event: EventOf<'file-changed' | 'reload'>): void {
    if (event.kind === 'file-changed') this.changedFiles.add(event.path);
    for (const { path, config } of this.context.configs) {
      if (event.kind === 'file-changed' && config.autoReload) continue;
      const { callback } = config.hooks;
      if (this.changedFiles.delete(path) && callback && existsSync(path))
        this.commands.callback(callback, path);
    }
  }
}
