import type { HeartbeatMember } from './input-output.js';
import { currentReport } from './peers.js';
import type { StepContext } from './step-context.js';
import type { ClusterView } from './view.js';
import { listFromPeers, nextList } from './voter-changes.js';
import {
  countedNodes,
  isChanging,
  listOf,
  mergedList,
  votersBefore,
  type StoredVoters,
  type VoterList,
  type VoterReport,
} from './voter-list.js';

const RETRY_MS = 5000;

/** Owns this node's copy of the voter list. */
export class Voters {
  private current: VoterReport;
  /** The voters that had stopped when this node last ran. */
  private readonly stoppedEarlier: readonly string[];
  private lastSaveBegun: StoredVoters | undefined;
  private startedAt = 0;
  private retryAt = Infinity;

  constructor(
    private readonly context: StepContext,
    found: StoredVoters | undefined,
  ) {
    // A list without this node may be from before it was renamed, and then no other node would ever admit it.
    const stored = found && countedNodes(found.list).includes(context.setup.node) ? found : undefined;
    const list = stored?.list ?? listOf(0, [context.setup.node]);
    this.current = { list, saved: stored !== undefined, listed: [], stopped: [], applicants: [] };
    this.stoppedEarlier = stored?.stopped ?? [];
    this.lastSaveBegun = stored;
  }

  get report(): VoterReport {
    return this.current;
  }

  get counted(): readonly string[] {
    return countedNodes(this.current.list);
  }

  start(members: readonly HeartbeatMember[]): void {
    this.startedAt = this.context.now;
    this.setListed(members);
    const { list, listed } = this.current;
    if (list.serial === 0) this.current = { ...this.current, list: listOf(0, listed) };
    this.keepPeers();
  }

  setListed(members: readonly HeartbeatMember[]): void {
    const listed = members.filter(({ unlisted }) => !unlisted).map(({ name }) => name);
    this.current = { ...this.current, listed };
  }

  /** Brings the report up to date. Call it before `advance`, and take a new view in between. */
  observe(view: ClusterView): void {
    const { list, listed } = this.current;
    const absent = [...view.peers.values()].filter((peer) => !peer.session || peer.session.fenced);
    const unheard = absent.filter(
      ({ name, generation }) => generation === 0 && this.stoppedEarlier.includes(name),
    );
    // Such a node may have been started again meanwhile, and would be heard within deadtime.
    const stillOff =
      unheard.length > 0 && this.context.isDue(this.startedAt + this.context.setup.haCf.deadtimeMs)
        ? unheard
        : [];
    const stopped = absent
      .filter((peer) => view.hasStopped(peer) || stillOff.includes(peer))
      .map(({ name }) => name);
    const applicants = [...view.facts.membership.uncounted.values()]
      .filter((peer) => listed.includes(peer.name) && currentReport(peer))
      .map(({ name }) => name);
    this.current = { ...this.current, stopped: stopped.sort(), applicants: applicants.sort() };
    if (list.serial > 0)
      this.save({ list, stopped: [...new Set([...stopped, ...unheard.map(({ name }) => name)])].sort() });
  }

  /** True if the list has changed. */
  advance(view: ClusterView): boolean {
    const next = listFromPeers(view) ?? nextList(view);
    if (next) this.replace(next);
    return next !== undefined;
  }

  saved(stored: StoredVoters, problem: string | undefined): void {
    const { list, saved } = this.current;
    if (problem !== undefined) this.retryAt = this.context.now + RETRY_MS;
    if (stored.list !== list) return;
    if (problem === undefined) this.current = { ...this.current, saved: true };
    // A change that cannot be finished would leave a pair without its two-node mode.
    else if (isChanging(list) && !saved) this.replace(mergedList(list, list));
  }

  private replace(list: VoterList): void {
    const before = this.current.list;
    this.current = { ...this.current, list, saved: false };
    this.keepPeers();
    const [former, present] = [votersBefore(before), votersBefore(list)];
    if (before.serial === 0 || former.join() === present.join() || isChanging(list)) return;
    this.context.log('info', `the nodes that count are now ${list.voters.join(', ')}`);
  }

  private keepPeers(): void {
    const { list } = this.current;
    this.context.emit({ kind: 'keep-nodes', nodes: [...new Set([...votersBefore(list), ...this.counted])] });
  }

  private save(stored: StoredVoters): void {
    const last = this.lastSaveBegun;
    const isBegun = last?.list === stored.list && last.stopped.join() === stored.stopped.join();
    if (isBegun && !this.context.isDue(this.retryAt)) return;
    this.lastSaveBegun = stored;
    this.retryAt = Infinity;
    this.context.emit({ kind: 'save-voters', stored });
  }
}
