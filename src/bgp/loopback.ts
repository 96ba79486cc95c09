import { join } from 'node:path';
import { Rtnetlink, watchNetwork, type NewAddress } from '../linux/rtnetlink.js';
import { SavedState } from '../linux/saved-state.js';
import { familyOf, hostPrefixLength, parseAddress } from '../model/address.js';
import { SCOPES } from '../model/routing.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';

/** The kernel gives `lo` this index in every namespace. */
const LOOPBACK_INDEX = 1;

/** Keeps the service addresses on the loopback interface. It only ever removes those that it has added. */
export class Loopback {
  /** Why an address could not be added. */
  readonly problems = new Map<string, string>();
  private wanted: ReadonlySet<string> = new Set();
  private readonly netlink = new Rtnetlink();
  private watch: Subscription | undefined;
  /** Set while addresses that are no longer wanted stay on. */
  private lingering: Timer | undefined;
  private saving = Promise.resolve();

  private constructor(
    private readonly added: Set<string>,
    private readonly file: SavedState<readonly string[]>,
    private readonly clock: Clock,
    private readonly log: Log,
    private readonly onChange: () => void,
  ) {}

  /** `onChange` is called when `problems` may have changed. */
  static async open(stateDir: string, clock: Clock, log: Log, onChange: () => void): Promise<Loopback> {
    const read = (data: unknown): string[] => {
      const isAddress = (text: unknown): text is string =>
        typeof text === 'string' && parseAddress(text) === text;
      if (Array.isArray(data) && data.every(isAddress)) return data;
      throw new Error('it is not a list of addresses');
    };
    const path = join(stateDir, 'bound-addresses.json');
    const file = new SavedState<readonly string[]>(path, { version: 1, read }, log);
    return new Loopback(new Set(await file.load()), file, clock, log, onChange);
  }

  /**
   * Makes these the addresses to hold, and puts back any that something else deletes. The others go after
   * `lingerMs`, because routers send to a withdrawn address until they have converged.
   */
  keep(addresses: Iterable<string>, lingerMs: number): void {
    this.wanted = new Set(addresses);
    this.lingering?.cancel();
    this.lingering = undefined;
    if (lingerMs > 0) this.lingering = this.clock.after(lingerMs, () => this.keep(this.wanted, 0));
    this.watch ??= watchNetwork(() => {
      this.sync();
      this.onChange();
    });
    this.sync();
  }

  /** Leaves the addresses as they are. */
  async close(): Promise<void> {
    this.lingering?.cancel();
    this.watch?.stop();
    this.netlink.close();
    await this.saving;
  }

  private sync(): void {
    const present = new Set(this.netlink.addresses().map(({ address }) => address));
    const missing = [...this.wanted].filter((address) => !present.has(address));
    const surplus = this.lingering ? [] : [...this.added].filter((address) => !this.wanted.has(address));
    for (const address of this.problems.keys()) {
      if (present.has(address) || !this.wanted.has(address)) this.problems.delete(address);
    }
    for (const address of missing) this.change(address, true);
    for (const address of surplus) this.change(address, false);
    if (surplus.length === 0 && missing.every((address) => this.problems.has(address))) return;
    // The file reports a failure itself, and tries again.
    this.saving = this.file.save([...this.added]).catch(() => undefined);
  }

  private change(address: string, add: boolean): void {
    try {
      if (!add) this.netlink.deleteAddress(onLoopback(address));
      // Somebody else may have added it since the listing, and then it is not ours to remove.
      else if (!this.netlink.addAddressIfAbsent(onLoopback(address))) return;
      this.added[add ? 'add' : 'delete'](address);
      this.problems.delete(address);
      this.log.info(add ? `added ${address} to lo` : `removed ${address} from lo`);
    } catch (error) {
      const problem = `cannot change lo: ${errorMessage(error)}`;
      if (problem !== this.problems.get(address)) this.log.error(problem);
      this.problems.set(address, problem);
    }
  }
}

/** Never a source address: a real server holds it too, and would answer a check from it to itself. */
function onLoopback(address: string): NewAddress {
  const family = familyOf(address);
  const common = { address, prefixLength: hostPrefixLength(family), linkIndex: LOOPBACK_INDEX };
  return family === 4 ? { ...common, scope: SCOPES.host } : { ...common, preferredSeconds: 0, skipDad: true };
}
