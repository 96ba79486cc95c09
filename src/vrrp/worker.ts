// The entry point of the thread of VRRP. As on the heartbeat's, nothing here waits for the main thread or a disk.
import { setPriority } from 'node:os';
import { parentPort, workerData, type MessagePort } from 'node:worker_threads';
import { systemClock as clock } from '../linux/clock.js';
import { HANG_MS, watchPulse } from '../linux/liveness.js';
import { makeThreadRealtime } from '../linux/realtime.js';
import type { Timer } from '../util/clock.js';
import { formatDuration } from '../util/duration.js';
import { makeLog } from '../util/log.js';
import { VrrpMachine } from './machine.js';
import { VrrpNetwork, type Leftovers } from './network/network.js';
import type { VrrpCommand, VrrpReport } from './thread-protocol.js';
import type { Readings } from './tracking.js';

const REALTIME_PRIORITY = 1;
const NICENESS = -10;
/** A change is reported this soon, and the counters at the longer interval. */
const STATUS_MS = { afterChange: 20, routine: 1000 };

class VrrpThread {
  private readonly log = makeLog((level, message) => this.report({ kind: 'log', level, message }));
  private readonly network: VrrpNetwork;
  private readonly machine: VrrpMachine;
  private trackerReadings: Readings = new Map();
  private alarm: (Timer & { readonly at: number }) | undefined;
  private statusTimer: Timer | undefined;
  private hasChanged = false;
  private leftovers: Leftovers = 'leased';

  constructor(
    private readonly port: MessagePort,
    pulse: SharedArrayBuffer,
  ) {
    const network = (this.network = new VrrpNetwork(clock, this.log, {
      receive: (link, family, packet) => this.machine.receive(link, family, packet, clock.now()),
      afterBatch: () => this.afterInput(),
      linksChanged: () => this.drive((now) => this.machine.setReadings(this.readings(), now)),
    }));
    this.machine = new VrrpMachine({
      hasAddresses: (instance) => network.hasAddresses(instance),
      sourceOf: (instance) => network.sourceOf(instance),
      send: (instance, packets) => network.send(instance, packets),
      setHolding: (owner, instance, holds) => network.setHolding(owner, instance, holds),
      announce: (owner, count) => network.announce(owner, count),
      failuresOf: (owner, instance) => network.failuresOf(owner, instance),
      transition: (transition) => this.report({ kind: 'transition', transition }),
      log: (level, message) => this.log[level](message),
      statusChanged: () => this.statusChanged(),
      wallTime: () => clock.wallTime(),
    });
    // Also after an error, so that the next thread finds the addresses in place and no socket is left open.
    process.once('exit', () => network.close(this.leftovers));
    watchPulse(pulse, clock, HANG_MS, (hung) => {
      const obstacle = hung ? `the daemon has stood still for ${formatDuration(HANG_MS)}` : undefined;
      this.drive((now) => this.machine.setObstacle(obstacle, now));
    });
    port.on('message', (command: VrrpCommand) => this.drive((now) => this.execute(command, now)));
  }

  private execute(command: VrrpCommand, now: number): void {
    const { machine } = this;
    switch (command.kind) {
      case 'restraint':
        return machine.setRestraint(command.restraint, now);
      case 'readings':
        this.trackerReadings = command.readings;
        return machine.setReadings(this.readings(), now);
      case 'configure':
        return this.network.configure(command.config, command.maySetSysctls, () =>
          machine.configure(command.config, this.readings(), clock.now()),
        );
      case 'hand-over':
        machine.handOver(machine.select(command.names), command.by, now);
        return this.reportStatus(true);
      case 'resume':
        machine.resume(machine.select(command.names), now);
        return this.reportStatus(true);
      case 'flush':
        return this.reportStatus(true);
      case 'stop':
        this.leftovers = command.leftovers;
        return command.leftovers === 'none' ? machine.stop(now) : process.exit();
    }
  }

  private readings(): Readings {
    return new Map([...this.trackerReadings, ...this.network.linkReadings()]);
  }

  private drive(input: (now: number) => void): void {
    input(clock.now());
    this.afterInput();
  }

  private afterInput(): void {
    // To end the thread within a call from the FFI would abort the process.
    if (this.machine.hasStopped) return void setImmediate(() => process.exit());
    const at = this.machine.nextDeadline;
    if (at >= (this.alarm?.at ?? Infinity)) return;
    this.alarm?.cancel();
    this.alarm = { at, ...clock.after(at - clock.now(), () => this.tick()) };
  }

  private tick(): void {
    this.network.drain(this.machine.aboutToTimeOut(clock.now()));
    this.alarm?.cancel();
    this.alarm = undefined;
    this.drive((now) => this.machine.tick(now));
  }

  private statusChanged(): void {
    if (this.hasChanged) return;
    this.hasChanged = true;
    this.reportStatusIn(STATUS_MS.afterChange);
  }

  private reportStatusIn(delayMs: number): void {
    this.statusTimer?.cancel();
    this.statusTimer = clock.after(delayMs, () => this.reportStatus(false));
  }

  private reportStatus(isAnswer: boolean): void {
    this.hasChanged = false;
    this.reportStatusIn(STATUS_MS.routine);
    this.report({ kind: 'status', status: this.machine.status(clock.now()), isAnswer });
  }

  private report(report: VrrpReport): void {
    this.port.postMessage(report);
  }
}

/** Each way needs a capability or a limit, and neither is needed on a machine with time to spare. */
function raisePriority(): void {
  for (const attempt of [() => makeThreadRealtime(REALTIME_PRIORITY), () => setPriority(NICENESS)]) {
    try {
      return attempt();
    } catch {
      // The next way may be allowed.
    }
  }
}

if (parentPort) {
  raisePriority();
  new VrrpThread(parentPort, workerData as SharedArrayBuffer);
}
