import { setPriority } from 'node:os';
import { parentPort, workerData } from 'node:worker_threads';
import { systemClock as clock } from '../linux/clock.js';
import { watchPulse } from '../linux/liveness.js';
import { formatDuration } from '../util/duration.js';
import { makeLog, type Subscription } from '../util/log.js';
import type { InterfaceAddress } from './next-hop.js';
import { BGP_DEFAULTS } from './public/bgp.js';
import type { SpeakerCommand, SpeakerReport, SpeakerThreadData } from './speaker-thread.js';
import { Speaker } from './speaker.js';
import { SystemNetwork } from './system-network.js';

// The entry point of the speaker's thread.

const NICENESS = -10;
const STATUS_DELAY_MS = 5;

function serve(port: NonNullable<typeof parentPort>, { pulse, restarted }: SpeakerThreadData): void {
  const report = (message: SpeakerReport): void => port.postMessage(message);
  const log = makeLog((level, message) => report({ kind: 'log', level, message }));
  let statusDue = false;
  const onStatusChange = (): void => {
    if (statusDue) return;
    statusDue = true;
    clock.after(STATUS_DELAY_MS, () => {
      statusDue = false;
      report({ kind: 'status', status: speaker.status() });
    });
  };
  let addresses: readonly InterfaceAddress[] = [];
  const network = new SystemNetwork();
  const parts = { clock, network, log, random: Math.random, addresses: () => addresses, onStatusChange };
  const speaker = new Speaker(parts, restarted);

  let watch: Subscription | undefined;
  const watchMainThread = (limitMs: number): void => {
    watch?.stop();
    watch = watchPulse(pulse, clock, limitMs, (hung) => {
      if (!hung) return speaker.resume();
      log.error(
        `the daemon has stood still for ${formatDuration(limitMs)}; its routes go until it runs again`,
      );
      speaker.suspend('Ballast is hung');
    });
  };

  port.on('message', (command: SpeakerCommand) => {
    switch (command.kind) {
      case 'addresses':
        addresses = command.addresses;
        return speaker.addressesChanged();
      case 'announce':
        return speaker.announce(command.wanted);
      case 'configure':
        watchMainThread(command.settings.hangTimeoutMs ?? BGP_DEFAULTS.hangTimeoutMs);
        speaker.configure(command.settings);
        // The new watch knows of no hang, and would never end one.
        return speaker.resume();
      case 'reset':
        return speaker.reset(command.peer);
      case 'flush':
        report({ kind: 'status', status: speaker.status() });
        return report({ kind: 'flushed' });
      case 'stop':
        return void speaker.stop(command).then(() => report({ kind: 'stopped' }));
    }
  });
}

try {
  // On Linux this moves only the calling thread, so that busy checks do not delay BFD.
  setPriority(NICENESS);
} catch {
  // It takes CAP_SYS_NICE or RLIMIT_NICE, and is not needed on a machine with time to spare.
}
if (parentPort) serve(parentPort, workerData as SpeakerThreadData);
