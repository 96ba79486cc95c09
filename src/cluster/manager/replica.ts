import type { Context } from './host.js';
import { descendsFrom, isNewer, type Revision, type Stored } from './revision.js';

const RETRY_MS = 5000;

/** This node's copy of the configuration. Others are told only what has reached the disk. */
export class Replica {
  latest: Stored;
  private problem: string | undefined;
  private retryAt = Infinity;
  private asidePath: string | undefined;

  constructor(
    private readonly context: Context,
    public durable: Stored,
  ) {
    this.latest = durable;
    if (durable.setAside) this.asidePath = context.host.setAside(durable.setAside);
  }

  get notices(): string[] {
    const { node } = this.context;
    const aside = this.latest.setAside?.stamp.serial;
    return [
      ...(this.problem === undefined ? [] : [`${node} cannot save the configuration: ${this.problem}`]),
      ...(aside === undefined
        ? []
        : [
            `version ${aside} of the configuration lost to one that was made elsewhere meanwhile; ${node} keeps it as ${this.asidePath}`,
          ]),
    ];
  }

  pledge(term: number, to: string): void {
    if (term > this.latest.pledge.term) this.store({ ...this.latest, pledge: { term, to } });
  }

  adopt(revision: Revision): void {
    const { revision: mine } = this.latest;
    if (!isNewer(revision.stamp, mine.stamp)) return;
    const { host } = this.context;
    host.log.info(`the configuration is now version ${revision.stamp.serial}`);
    if (descendsFrom(revision, mine)) return this.store({ ...this.latest, revision });
    this.asidePath = host.setAside(mine);
    this.store({ ...this.latest, revision, setAside: mine });
    host.log.warn(this.notices.at(-1) ?? '');
  }

  /** The operator has seen the notice. The file stays. */
  forgetSetAside(): void {
    const { setAside, ...rest } = this.latest;
    if (setAside) this.store(rest);
  }

  retryIfDue(): void {
    if (this.context.reached(this.retryAt)) this.store(this.latest);
  }

  private store(stored: Stored): void {
    const { host } = this.context;
    this.latest = stored;
    this.retryAt = Infinity;
    this.context.stir();
    host.save(stored, (problem) => {
      if (problem === undefined) this.durable = stored;
      else if (problem !== this.problem) host.log.error(`cannot save the configuration: ${problem}`);
      this.retryAt = problem === undefined ? Infinity : host.clock.now() + RETRY_MS;
      this.problem = problem;
      this.context.stir();
    });
  }
}
