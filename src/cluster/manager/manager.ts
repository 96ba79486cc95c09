import type { Timer } from '../../model/clock.js';
import type { ClusterSummary } from '../../model/cluster-access.js';
import type { HandoverRequest, Holding, MembershipEvent } from '../../model/membership.js';
import type { ClusterSnapshot } from '../../model/resource-manager.js';
import type { Attributes, ClusterConfig } from '../../model/resources.js';
import type { AgentNews } from '../agents/agent.js';
import { withoutStonithLines } from '../fencing/job.js';
import { attributeProblem } from './attributes.js';
import type { Circumstances } from './custody.js';
import { raceHandicap, watchdogFences } from './fence-orders.js';
import { holdingOf, pinsFor } from './groups.js';
import type { ManagerHost, Setup } from './host.js';
import { hear, noteFencing } from './inbox.js';
import { Parts, type Beginnings } from './parts.js';
import { encode, type Reply, type Request } from './protocol.js';
import { snapshotOf, summaryOf } from './summary.js';
import { graceMs } from './timing.js';

/** A stepped wall clock moves date rules, which is noticed within this time. */
const LONGEST_SLEEP_MS = 60_000;
const RESPONSES = {
  stop: 'stop',
  demote: 'stop',
  suicide: 'suicide',
  freeze: 'nothing',
  ignore: 'nothing',
} as const;

/**
 * The resource manager of one node: a state machine over membership events, results and time. Every input only notes
 * what happened and asks for a step; the step draws all conclusions from the state as it then is.
 */
export class Manager {
  private readonly parts: Parts;
  private stepDue = false;
  private alarmAt = Infinity;
  private alarm: Timer | undefined;
  private lastNote = '';
  private ended = false;
  private onDeparture: ((clean: boolean) => void) | undefined;

  constructor(
    private readonly setup: Setup,
    private readonly host: ManagerHost,
    beginnings: Beginnings,
  ) {
    const context = {
      ...setup,
      host,
      stir: () => this.stir(),
      reached: (time: number) => this.reached(time),
    };
    this.parts = new Parts(context, beginnings, (result) => {
      this.parts.exchange.send(undefined, { kind: 'fenced', ...result });
      noteFencing(this.parts, setup.node, result);
    });
    this.stir();
  }

  /** The same object until it changes. */
  get config(): ClusterConfig {
    return this.parts.survey.config;
  }

  /** `basis` is what a change of its configuration must name. */
  snapshot(): ClusterSnapshot & { readonly basis: string } {
    return snapshotOf(this.parts);
  }

  summary(): ClusterSummary {
    return summaryOf(this.parts);
  }

  /** Undefined without haresources. */
  holding(): Holding | 'transition' | undefined {
    const { survey } = this.parts;
    if (!survey.haresources) return undefined;
    const busy = [...survey.reports().values()].some((report) => report.busy);
    return busy ? 'transition' : holdingOf(survey.config, survey.state(), this.setup.node);
  }

  /** The values that a node has set, whether or not they are still being dampened. */
  attributesOf(node: string): Attributes | undefined {
    return this.parts.survey.reports().get(node)?.attributes;
  }

  hear(event: MembershipEvent): void {
    if (!this.ended) hear(this.parts, event);
  }

  hearAgent(news: AgentNews): void {
    this.parts.local.hear(news);
  }

  setWarm(warm: boolean): void {
    this.parts.follower.warm = warm;
    this.stir();
  }

  /** `until` is a monotonic time. */
  holdTieBreaker(until: number): void {
    this.parts.election.tieBreakerUntil = until;
    this.stir();
  }

  replaceHaresources(config: ClusterConfig): void {
    this.parts.survey.haresources = config;
    this.stir();
  }

  request(request: Request, reply: Reply): void {
    const { election, exchange, survey, follower, roster } = this.parts;
    if (this.ended) return reply({ refusal: 'this node is leaving the cluster' });
    if (request.kind === 'change' && survey.haresources) {
      return reply({
        refusal: 'the resources come from haresources; edit that file, or put "crm on" in ha.cf',
      });
    }
    if (request.kind === 'attribute' && request.node === this.setup.node) {
      // Agents set these while they run, whether or not there is a coordinator.
      const refusal = attributeProblem(request, follower.published.attributes);
      if (refusal === undefined) follower.obey(request);
      return reply(refusal === undefined ? { done: true } : { refusal });
    }
    const own =
      request.kind === 'change' ? { ...request, config: withoutStonithLines(request.config) } : request;
    if (election.leads) this.parts.lead().take(own, exchange.afterReports(reply));
    else exchange.ask(roster.peer(election.follows), own, reply);
    this.stir();
  }

  /** hb_standby and hb_takeover. Returns the reason for a refusal. */
  handOver(request: Exclude<HandoverRequest, { kind: 'shutdown' }>): string | undefined {
    const { survey, local, follower } = this.parts;
    if (!survey.haresources)
      return 'this cluster has no haresources; use "ballast ha node standby" or "ballast ha resource move"';
    if (survey.legacyPartner) return void this.host.heartbeat.requestHandover(request);
    const pins = pinsFor(
      request,
      { config: survey.config, state: survey.state(), node: this.setup.node },
      survey.reports(),
    );
    if (!pins) return 'no other node is online to take the resources';
    if (request.kind === 'takeover') local.upkeep('cleanup', undefined);
    follower.pins = [
      ...follower.pins.filter((old) => !pins.some(({ group }) => group === old.group)),
      ...pins,
    ];
    return void this.stir();
  }

  /** Gives up the resources and then falls still. It is not `clean` if one would not stop. */
  leave(done: (clean: boolean) => void): void {
    const { custody, survey } = this.parts;
    this.onDeparture = done;
    custody.leaving = 'stopping';
    if (survey.legacyPartner) this.host.heartbeat.requestHandover({ kind: 'shutdown' });
    this.stir();
  }

  private stir(): void {
    if (this.stepDue || this.ended) return;
    this.stepDue = true;
    this.host.soon(() => this.step());
  }

  private reached(time: number): boolean {
    if (this.host.clock.now() >= time) return true;
    this.alarmAt = Math.min(this.alarmAt, time);
    return false;
  }

  private step(): void {
    const { host } = this;
    const { election, survey, custody, exchange, local, replica, roster, follower } = this.parts;
    this.stepDue = false;
    // What this node knows is out of date, and a `paused` event is on its way.
    if (this.ended || !host.heartbeat.isCurrent()) return;
    this.alarmAt = Infinity;
    replica.retryIfDue();
    this.vote();
    survey.dampen();
    custody.step(this.circumstances());
    // A lease has no memory, so it cannot vouch for what the other node did while this one lacked it.
    if (custody.lapsed && election.hasTieBreaker) roster.down.clear();
    if (election.leads) this.parts.lead().step();
    if (election.hasTieBreaker) this.competeForTieBreaker();
    local.arrangeMonitors(survey.self.attributes);
    if (survey.haresources) this.reportHolding();
    else exchange.offer(replica.latest.revision, election.follows);
    this.publishNote();
    exchange.publish(follower.report(), local);
    host.changed();

    this.alarm?.cancel();
    if (custody.departure) return this.end(custody.departure === 'clean');
    if (this.alarmAt === Infinity) return;
    const sleepMs = Math.min(Math.ceil(this.alarmAt - host.clock.now()), LONGEST_SLEEP_MS);
    this.alarm = host.clock.after(sleepMs, () => this.stir());
  }

  private vote(): void {
    const { election, survey, coordinator } = this.parts;
    const { follows } = election;
    election.vote(survey.shortfall(election.votes) === undefined);
    if (election.follows !== follows) this.host.log.info(`the coordinator is now ${election.follows}`);
    if (election.leads) return;
    coordinator?.resign();
    this.parts.coordinator = undefined;
  }

  private circumstances(): Circumstances {
    const { survey, election, coordinator, roster } = this.parts;
    const { config, self, properties, ownShortfall: shortfall } = survey;
    const resets = watchdogFences({ properties }, election) && this.host.heartbeat.watchdogMs !== undefined;
    return {
      config,
      self,
      shortfall,
      urgent: survey.usurper !== undefined,
      response: resets ? 'reset' : RESPONSES[properties.noQuorumPolicy],
      coordinatorBusy: (coordinator ?? roster.peers.get(election.follows)?.report)?.busy === true,
    };
  }

  /** Only while the pair is apart, so etcd may be down at any other time. */
  private competeForTieBreaker(): void {
    const { election, roster, survey } = this.parts;
    const [rival] = roster.peers.values();
    if (!rival || !election.leads || election.votes > 1 || rival.isLegacyPartner)
      return this.host.seekTieBreaker(undefined);
    const handicap = roster.down.has(rival.name) ? 0 : raceHandicap(survey.partition(), rival);
    this.host.seekTieBreaker((handicap * graceMs(this.setup)) / 3);
  }

  private reportHolding(): void {
    const { survey, local } = this.parts;
    const settled = !local.isBusy && (!survey.legacyPartner || survey.placement().actions.length === 0);
    this.host.heartbeat.reportHolding(holdingOf(survey.config, survey.state(), this.setup.node), settled);
  }

  private publishNote(): void {
    const { election, survey } = this.parts;
    const { follows, tenure, leads } = election;
    const quorate = leads && survey.ownShortfall === undefined;
    const note = encode({ follows, tenure, quorate, acting: quorate && survey.unheard === undefined });
    if (note !== this.lastNote) this.host.heartbeat.setNote(note);
    this.lastNote = note;
  }

  private end(clean: boolean): void {
    const { coordinator, exchange, follower, local, executioner } = this.parts;
    this.ended = true;
    coordinator?.resign();
    exchange.abandonQuestions();
    exchange.publish(follower.report(), local);
    local.stopMonitors();
    executioner.callOff();
    this.onDeparture?.(clean);
  }
}
