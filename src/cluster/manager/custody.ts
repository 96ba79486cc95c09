import type { AgentAction, Placement } from '../../model/placement.js';
import type { NodeState } from '../../model/resource-state.js';
import type { ClusterConfig } from '../../model/resources.js';
import { place } from '../placement/place.js';
import type { Context } from './host.js';
import type { LocalResources } from './local-resources.js';
import { mayRun } from './peers.js';
import type { Report } from './protocol.js';
import { graceMs } from './timing.js';

export interface Circumstances {
  readonly config: ClusterConfig;
  readonly self: NodeState;
  /** Why this node has no right to its resources. */
  readonly shortfall: string | undefined;
  /** Another node is known to be taking them, so there is no grace. */
  readonly urgent: boolean;
  /** What this node does without that right. `reset` is what the others count on if the watchdog fences. */
  readonly response: 'nothing' | 'stop' | 'reset' | 'suicide';
  /** The coordinator has actions under way, which may lead to this node's stops. */
  readonly coordinatorBusy: boolean;
}

/** When this node gives up its resources without being told to: for want of quorum, and in order to leave. */
export class Custody {
  releasing = false;
  leaving: Report['leaving'] = 'no';
  /** Set once it may leave. `stuck` means that something would not stop. */
  departure: 'clean' | 'stuck' | undefined;
  /** Quorum has been missing for longer than the grace. */
  lapsed = false;
  private withoutSince: number | undefined;
  private hadQuorum = false;
  private unattendedSince: number | undefined;

  constructor(
    private readonly context: Context,
    private readonly local: LocalResources,
    private readonly endItAll: (reason: string) => void,
  ) {}

  /** The others have been counting since this node fell silent. */
  backdate(silentForMs: number): void {
    this.withoutSince = Math.min(this.withoutSince ?? Infinity, this.context.host.clock.now() - silentForMs);
  }

  step(circumstances: Circumstances): void {
    const { shortfall, urgent, response, self } = circumstances;
    const { clock, log } = this.context.host;
    this.withoutSince = shortfall === undefined ? undefined : (this.withoutSince ?? clock.now());
    const lapsed =
      this.withoutSince !== undefined &&
      (urgent || this.context.reached(this.withoutSince + graceMs(this.context)));
    if (lapsed && !this.lapsed) log.warn(`no quorum: ${shortfall}`);
    if (!lapsed && this.lapsed) log.info('this node has quorum');
    const justLost = lapsed && !this.lapsed && this.hadQuorum;
    this.lapsed = lapsed;
    this.hadQuorum ||= shortfall === undefined;

    const serves = self.resources.some((record) => mayRun(record) && record.agent?.class !== 'stonith');
    if ((response === 'reset' && lapsed && serves) || (response === 'suicide' && justLost)) {
      this.endItAll(`there is no quorum: ${shortfall}`);
    }
    this.releasing = lapsed && response !== 'nothing';
    if (this.releasing) this.carryOut(this.alone(circumstances, false));
    if (this.leaving === 'stopping') this.prepareToLeave(circumstances);
  }

  /** The coordinator stops things in order across the cluster. Only if it does not, this node does. */
  private prepareToLeave(circumstances: Circumstances): void {
    const plan = this.alone(circumstances, true);
    if (windingDown(plan).length === 0 && !this.local.isBusy) {
      const stuck = circumstances.self.resources.some(
        (record) =>
          mayRun(record) && record.failures?.some(({ operation, since }) => operation === 'stop' && !since),
      );
      this.departure = stuck ? 'stuck' : 'clean';
      if (!stuck) this.leaving = 'done';
      return;
    }
    const now = this.context.host.clock.now();
    const patient =
      this.unattendedSince === undefined ||
      !this.context.reached(this.unattendedSince + graceMs(this.context));
    if (patient) {
      this.unattendedSince = circumstances.coordinatorBusy ? undefined : (this.unattendedSince ?? now);
      if (this.unattendedSince !== undefined)
        this.context.reached(this.unattendedSince + graceMs(this.context));
      return;
    }
    this.releasing = true;
    this.carryOut(plan);
  }

  private alone({ config, self }: Circumstances, shuttingDown: boolean): Placement {
    const others = config.nodes
      .filter(({ name }) => name !== self.name)
      .map(({ name }): NodeState => ({ name, presence: 'offline', attributes: {}, resources: [] }));
    const state = { quorate: shuttingDown, nodes: [{ ...self, shuttingDown }, ...others] };
    return place(config, state, this.context.host.clock.wallTime());
  }

  private carryOut(plan: Placement): void {
    this.local.interruptStarts();
    for (const action of windingDown(plan)) this.local.perform(action);
  }
}

/** The probes, demotions and stops that wait for no other. */
function windingDown({ actions }: Placement): AgentAction[] {
  const own = actions.filter((action): action is AgentAction =>
    ['probe', 'demote', 'stop'].includes(action.kind),
  );
  const ids = new Set(own.map(({ id }) => id));
  return own.filter(({ after, running }) => !running && !after.some((id) => ids.has(id)));
}
