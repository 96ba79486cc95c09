import { join } from 'node:path';
import { SavedState } from '../linux/saved-state.js';
import { Refusal } from '../model/status.js';
import type { Clock, Timer } from '../util/clock.js';
import * as codec from '../util/codec.js';
import { formatDuration } from '../util/duration.js';
import type { Log } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import { BGP_DEFAULTS, type BgpDrainRequest, type BgpDrainStatus } from './public/bgp.js';

const LONGEST_WAIT_MS = 60 * 60_000;
const LONGEST_REASON = 1000;

/** The data of bgp-drain.json, which is null while there is no drain. */
type SavedDrain = Omit<BgpDrainStatus, 'state'>;

const savedDrain = codec.object<SavedDrain>({
  by: codec.string,
  reason: codec.string,
  since: codec.number,
  withdrawAt: codec.number,
});

/** Takes this director out of service at an operator's command. It lasts until `resume`, also through restarts. */
export class DirectorDrain {
  private current: SavedDrain | undefined;
  /** Set while the routes are marked, and not yet withdrawn. */
  private timer: Timer | undefined;

  private constructor(
    private readonly file: SavedState<SavedDrain | null>,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly onChange: () => void,
  ) {}

  /** `onChange` is called when `status` has changed. */
  static async open(stateDir: string, clock: Clock, log: Log, onChange: () => void): Promise<DirectorDrain> {
    const read = (data: unknown): SavedDrain | null => (data === null ? null : savedDrain.decode(data));
    const file = new SavedState(join(stateDir, 'bgp-drain.json'), { version: 1, read }, log);
    const drain = new DirectorDrain(file, clock, log, onChange);
    const saved = await file.load();
    if (saved) {
      // A clock that was set back, as after a reboot, must not bring the routes back.
      drain.begin(saved, clock.wallTime() < saved.since ? 0 : saved.withdrawAt - clock.wallTime());
      log.warn(`this director is still ${describeDrain(saved)}; "ballast bgp resume" ends that`);
    }
    return drain;
  }

  get status(): BgpDrainStatus | undefined {
    return this.current && { ...this.current, state: this.timer ? 'draining' : 'drained' };
  }

  /** A second drain can shorten the wait, but never brings routes back. */
  async drain({ by, reason, waitMs = BGP_DEFAULTS.drainWaitMs }: BgpDrainRequest): Promise<void> {
    if (!(waitMs >= 0 && waitMs <= LONGEST_WAIT_MS)) {
      throw new Refusal('invalid', `the wait must be from 0 to ${formatDuration(LONGEST_WAIT_MS)}`);
    }
    if (reason.length > LONGEST_REASON) {
      throw new Refusal('invalid', `a reason has at most ${LONGEST_REASON} characters`);
    }
    const [now, earlier] = [this.clock.wallTime(), this.status];
    const drain = {
      by,
      reason: reason || (earlier?.reason ?? ''),
      since: earlier?.since ?? now,
      withdrawAt: Math.min(now + waitMs, earlier?.withdrawAt ?? Infinity),
    };
    const leftMs = earlier?.state === 'drained' ? 0 : drain.withdrawAt - now;
    const plan = leftMs > 0 ? `; its routes are least preferred, and go in ${formatDuration(leftMs)}` : '';
    this.log.info(`this director is ${describeDrain(drain)}${plan}`);
    this.begin(drain, leftMs);
    await this.publish();
  }

  async resume(by: string): Promise<void> {
    if (this.current) this.log.info(`this director is resumed by ${by}`);
    this.stop();
    this.current = this.timer = undefined;
    await this.publish();
  }

  stop(): void {
    this.timer?.cancel();
  }

  private begin(drain: SavedDrain, leftMs: number): void {
    this.stop();
    this.current = drain;
    this.timer = undefined;
    if (leftMs <= 0) return;
    this.timer = this.clock.after(leftMs, () => {
      this.timer = undefined;
      this.onChange();
    });
  }

  private async publish(): Promise<void> {
    this.onChange();
    await this.file.save(this.current ?? null).catch((error: unknown) => {
      const cause = errorMessage(error);
      throw new Refusal(
        'unavailable',
        `it is in force, but a restart would undo it: cannot save it: ${cause}`,
      );
    });
  }
}

/** Such as `drained by root: new kernel`. */
export function describeDrain({ by, reason }: SavedDrain): string {
  return `drained by ${by}${reason && `: ${reason}`}`;
}
