import { lookup } from 'node:dns/promises';
import { parseAddress } from '../../model/address.js';
import { errorCode } from '../../util/text.js';
import type { ThrottledWarnings } from './throttled-warnings.js';

/** A host of ha.cf. A name is looked up until it has an address, which it then keeps: DNS may fail with the network. */
export class HostName {
  private found: string | undefined;
  private failed = false;
  private asking: Promise<void> | undefined;

  constructor(
    readonly name: string,
    private readonly warnings: ThrottledWarnings,
  ) {
    this.found = parseAddress(name);
  }

  get address(): string | undefined {
    return this.found;
  }

  get lookupFailed(): boolean {
    return this.failed && this.found === undefined;
  }

  /** Never rejects. */
  async resolve(): Promise<void> {
    if (this.found === undefined) await (this.asking ??= this.ask().finally(() => (this.asking = undefined)));
  }

  private async ask(): Promise<void> {
    try {
      const answers = await lookup(this.name, { all: true });
      this.found = parseAddress((answers.find(({ family }) => family === 4) ?? answers[0])?.address ?? '');
    } catch (error) {
      this.failed = true;
      this.warnings.warn(`cannot find the address of ${this.name}: ${errorCode(error)}`);
    }
  }
}
