// Loaded into Ballast with `node --import`. On SIGWINCH it prints what the checks gave since the last time.
import { isMainThread } from 'node:worker_threads';
import { EventBus } from '#src/model/events.js';

const LATEST_MS = 1000;
const fresh = () => ({ outcomes: {}, byLateMs: new Array(LATEST_MS + 1).fill(0) });

if (isMainThread) {
  let tally = fresh();
  const { emit } = EventBus.prototype;
  EventBus.prototype.emit = function (event) {
    if (event.kind === 'check') {
      const { outcome, lateMs } = event.result;
      const ofPort = (tally.outcomes[event.check.port] ??= { pass: 0, fail: 0, inconclusive: 0 });
      ofPort[outcome]++;
      if (lateMs !== undefined) tally.byLateMs[Math.min(Math.ceil(lateMs), LATEST_MS)]++;
    }
    emit.call(this, event);
  };
  process.on('SIGWINCH', () => {
    console.error(`\ntally ${JSON.stringify(tally)}`);
    tally = fresh();
  });
}
