// The entry point of the heartbeat's thread. Nothing here waits for the main thread, a disk or a name server.
import { randomInt } from 'node:crypto';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { machineTime, systemClock as clock } from '../linux/clock.js';
import { LeaseRenewer } from '../linux/leases.js';
import { watchPulse } from '../linux/liveness.js';
import { makeThreadRealtime } from '../linux/realtime.js';
import { Watchdog } from '../linux/watchdog.js';
import { sleep, type Timer } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { makeLog } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import { Links } from './links/links.js';
import { Pinger } from './links/pinger.js';
import { ThrottledWarnings } from './links/throttled-warnings.js';
import { Membership } from './membership.js';
import { linkNames } from './public/ha-files.js';
import { RESTART_MARGIN_MS, type InheritedHeartbeat, type MembershipResumption } from './public/restart.js';
import type { MembershipEvent } from './public/types.js';
import {
  ThreadLiveness,
  type HeartbeatCommand,
  type HeartbeatReport,
  type ThreadSetup,
} from './thread-protocol.js';

const MAINTAIN_EVERY_MS = 1000;
const RENEW_EVERY_MS = 250;
/** A lease is renewed once it has used up this much of its lifetime. */
const RENEW_AFTER_SHARE = 0.1;
const FIRST_LOOKUP_MS = 2000;

class HeartbeatThread {
  private events: MembershipEvent[] = [];
  private readonly log = makeLog((level, message) => this.emit({ kind: 'log', level, message }));
  private readonly warnings = new ThrottledWarnings(this.log, () => clock.now());
  private readonly leases = new LeaseRenewer();
  private readonly liveness: ThreadLiveness;
  private readonly links: Links;
  private readonly pinger: Pinger;
  private machine: Membership | undefined;
  private watchdog: Watchdog | undefined;
  private alarm: (Timer & { readonly at: number }) | undefined;
  /** The commands that have come before the first heartbeat. Undefined from then on. */
  private early: HeartbeatCommand[] | undefined = [];
  private lastBeatAt = -Infinity;
  private hung = false;
  private fenced = false;

  constructor(
    private readonly setup: ThreadSetup,
    private readonly port: MessagePort,
  ) {
    const { node, uuid, config, keys } = setup;
    this.liveness = new ThreadLiveness(setup.liveness);
    this.links = new Links(config, keys, {
      node,
      uuid,
      clock,
      warnings: this.warnings,
      receive: (packet, link) => this.drive((machine, now) => machine.receive(packet, link, now)),
      isPeer: (peer) => this.machine?.isPeer(peer) ?? false,
      isUnlisted: (peer) => this.machine?.isUnlisted(peer) ?? false,
      linksTo: (peer) => this.machine?.linksTo(peer) ?? [],
    });
    this.pinger = new Pinger(config, this.log, this.warnings, (reachable) => {
      this.drive((machine, now) => machine.setConnectivity(reachable, now));
      this.reportStats();
    });
  }

  async start(): Promise<void> {
    await Promise.race([
      Promise.all([this.links.resolve(), this.pinger.resolve()]),
      sleep(clock, FIRST_LOOKUP_MS),
    ]);
    this.links.open();
    this.armWatchdog();
    this.raisePriority();
    if (!this.setup.inherited) this.begin(undefined);
    this.port.on('message', (command: HeartbeatCommand) => this.execute(command));
    this.report({ kind: 'ready', watchdogMs: this.watchdog?.timeoutMs });
  }

  private begin(resumption: MembershipResumption | undefined): void {
    const { node, config, generation, configured, pulse, hangMs } = this.setup;
    const random = (): number => randomInt(2 ** 47) / 2 ** 47;
    this.machine = new Membership(
      { ...config, node, generation, configured, random, resumption, links: linkNames(config) },
      { transmit: (packet) => this.links.send(packet), emit: (event) => this.emit(event) },
      clock.now(),
    );
    this.tick();
    every(MAINTAIN_EVERY_MS, () => this.maintain());
    every(RENEW_EVERY_MS, () => this.silent || this.leases.renew(clock.now(), RENEW_AFTER_SHARE));
    if (config.pings.length > 0) every(config.keepaliveMs, () => this.silent || this.pinger.round());
    watchPulse(pulse, clock, hangMs, (hung) => this.setHung(hung));
    const early = this.early ?? [];
    this.early = undefined;
    for (const command of early) this.execute(command);
  }

  private resume({ heartbeat: state, silentSince, resumeBy }: InheritedHeartbeat): void {
    const now = machineTime();
    const isLate = now > resumeBy;
    this.watchdog?.setTimeout(this.watchdog.timeoutMs / 1000);
    this.begin({ state, silentForMs: now - silentSince, isLate });
    this.flush();
    this.report({ kind: 'resumed', isLate });
  }

  private announceRestart(timeoutMs: number | undefined): void {
    const { watchdog } = this;
    if (watchdog && timeoutMs !== undefined && !this.silent) {
      const longestMs = watchdog.setTimeout(watchdogSecondsFor(timeoutMs));
      watchdog.setTimeout(watchdog.timeoutMs / 1000);
      if (longestMs < timeoutMs) {
        const reason = `the watchdog allows no timeout above ${formatDuration(longestMs)}`;
        return this.emit({ kind: 'restart-refused', reason });
      }
    }
    this.drive((machine, now) => machine.announceRestart(timeoutMs, now));
  }

  private suspend(): void {
    const { machine } = this;
    if (!machine || this.fenced) return this.exit();
    const now = clock.now();
    const leftMs = (machine.resumeBy ?? now) - now;
    if (leftMs > 0) {
      this.leases.extendAll(now, Math.ceil(leftMs / 1000));
      this.watchdog?.setTimeout(watchdogSecondsFor(leftMs));
    }
    this.report({ kind: 'suspended', state: { ...machine.state, watchdog: this.setup.config.watchdog } });
    this.exit();
  }

  private get silent(): boolean {
    return this.hung || this.fenced;
  }

  private execute(command: HeartbeatCommand): void {
    if (this.early && this.setup.inherited) {
      if (command.kind === 'resume') return this.resume(this.setup.inherited);
      return command.kind === 'leave' ? this.exit() : void this.early.push(command);
    }
    // Any command shows that the main thread is running again.
    this.setHung(false);
    switch (command.kind) {
      case 'send':
        return this.drive((machine, now) => machine.send(command.to, command.topic, command.body, now));
      case 'note':
        return this.drive((machine, now) => machine.setNote(command.note, now));
      case 'holding':
        return this.drive((machine, now) => machine.reportHolding(command.holding, command.settled, now));
      case 'handover':
        return this.drive((machine, now) => machine.requestHandover(command.request, now));
      case 'keys':
        this.links.setKeys(command.keys);
        // The peers must know which key this node sends with before the next step of a rotation.
        return this.drive((machine, now) => machine.beatNow(now));
      case 'config':
        this.drive((machine, now) => machine.listNodes(command.config.nodes, now));
        return this.links.reconfigure(command.config);
      case 'keep-nodes':
        return this.drive((machine, now) => machine.keepNodes(command.nodes, now));
      case 'keep':
        return this.leases.keep(command.id, command.address, clock.now());
      case 'forget':
        this.leases.forget(command.id);
        return this.report({ kind: 'leases', kept: [] });
      case 'renew':
        return this.report({ kind: 'leases', kept: this.fenced ? [] : this.leases.renew(clock.now(), 0) });
      case 'fence':
        return void (this.fenced = true);
      case 'announce-restart':
        return this.announceRestart(command.timeoutMs);
      case 'suspend':
        return this.suspend();
      case 'leave':
        return command.quietly || this.fenced
          ? this.exit()
          : this.drive((machine, now) => machine.leave(now));
    }
  }

  private tick(): void {
    this.alarm = undefined;
    this.links.drain();
    this.drive((machine, now) => machine.tick(now));
  }

  /** Every input to the state machine goes through here. */
  private drive(input: (machine: Membership, now: number) => void): void {
    const { machine } = this;
    if (!machine || this.silent) return;
    input(machine, clock.now());
    if (machine.gone) {
      this.watchdog?.disarm();
      this.machine = undefined;
      return void setImmediate(() => this.exit());
    }
    if (machine.lastBeatAt !== this.lastBeatAt) {
      this.lastBeatAt = machine.lastBeatAt;
      this.liveness.recordBeat(clock.now() - machine.lastBeatAt);
      this.watchdog?.feed();
    }
    const at = machine.nextDeadline;
    if (this.alarm && this.alarm.at <= at) return;
    this.alarm?.cancel();
    this.alarm = { at, ...clock.after(at - clock.now(), () => this.tick()) };
  }

  private setHung(hung: boolean): void {
    if (hung === this.hung) return;
    this.hung = hung;
    const limit = formatDuration(this.setup.hangMs);
    if (hung) this.log.error(`the daemon stood still for ${limit}, so this node stopped sending heartbeats`);
    else this.drive((machine, now) => machine.tick(now));
  }

  private armWatchdog(): void {
    const { inherited, config } = this.setup;
    const { watchdog: path, deadtimeMs } = config;
    const former = inherited?.heartbeat.watchdog;
    // ha.cf has been edited, and nothing would feed the device that the last daemon left armed.
    if (former !== undefined && former !== path) new Watchdog(former, Math.ceil(deadtimeMs / 1000)).disarm();
    try {
      if (path !== undefined) this.watchdog = new Watchdog(path, Math.ceil(deadtimeMs / 1000) + 1);
    } catch (error) {
      throw new Error(`cannot use the watchdog ${path}: ${errorMessage(error)}`, { cause: error });
    }
    if (!inherited || !this.watchdog) return;
    const seconds = watchdogSecondsFor(inherited.resumeBy - machineTime());
    this.watchdog.setTimeout(Math.max(seconds, this.watchdog.timeoutMs / 1000));
  }

  private raisePriority(): void {
    const { realtimePriority } = this.setup.config;
    try {
      if (realtimePriority !== undefined) makeThreadRealtime(realtimePriority);
    } catch (error) {
      this.log.warn(`${errorMessage(error)}; other programs may delay heartbeats`);
    }
  }

  private maintain(): void {
    this.links.maintain();
    void this.pinger.resolve();
    if (!this.silent) this.reportStats();
  }

  private reportStats(): void {
    if (!this.machine) return;
    const { sent, received, malformed, forged } = this.links.counters;
    const { retransmitted, replayed, stranger } = this.machine.counters;
    const packets = { sent, received, retransmitted, dropped: { malformed, forged, replayed, stranger } };
    this.report({
      kind: 'stats',
      stats: {
        pings: this.pinger.status(),
        nodesByHost: this.links.nodesByHost,
        linkFaults: this.links.faults,
        keyMismatches: this.links.keyMismatches(),
        packets,
      },
    });
  }

  private emit(event: MembershipEvent): void {
    if (event.kind === 'paused') this.liveness.recordPause();
    if (this.events.push(event) === 1) queueMicrotask(() => this.flush());
  }

  private flush(): void {
    if (this.events.length > 0) this.report({ kind: 'events', events: this.events });
    this.events = [];
  }

  private report(report: HeartbeatReport): void {
    this.port.postMessage(report);
  }

  /**
   * Ends this thread only. Unless the leave notice was sent, the watchdog stays armed: the other nodes rely on
   * the reset.
   */
  private exit(): void {
    this.flush();
    this.release();
    process.exit();
  }

  release(): void {
    this.links.close();
    this.pinger.close();
    this.leases.close();
    this.liveness.recordEnd();
  }
}

/** As with deadtime, the watchdog resets the machine at about the time that the peers take over. */
function watchdogSecondsFor(restartMs: number): number {
  return Math.ceil((restartMs + RESTART_MARGIN_MS) / 1000);
}

function every(intervalMs: number, task: () => unknown): void {
  task();
  setInterval(task, intervalMs);
}

if (parentPort) {
  const thread = new HeartbeatThread(workerData as ThreadSetup, parentPort);
  await thread.start().catch((error: unknown) => {
    thread.release();
    throw error;
  });
}
