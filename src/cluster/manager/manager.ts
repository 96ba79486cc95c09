import type { Timer } from '../../model/clock.js';
import type { ClusterSummary } from '../../model/cluster-access.js';
import type { Holding, MembershipEvent } from '../../model/membership.js';
import type { ClusterSnapshot } from '../../model/resource-manager.js';
import type { ClusterConfig } from '../../model/resources.js';
import type { AgentNews } from '../agents/agent.js';
import { fenceLevels, withoutStonithLines } from '../fencing/job.js';
import { attributeProblem, withChange } from './attributes.js';
import { Coordinator } from './coordinator.js';
import { Custody, type Circumstances } from './custody.js';
import { Election } from './election.js';
import { Exchange } from './exchange.js';
import { Executioner } from './executioner.js';
import { raceHandicap, watchdogFences } from './fence-orders.js';
import { holdingOf, pinsFor } from './groups.js';
import type { Context, ManagerHost, Setup } from './host.js';
import { LocalResources } from './local-resources.js';
import type { Member, Partition } from './partition.js';
import { mayRun, Peer, Session } from './peers.js';
import { decode, encode, TOPIC } from './protocol.js';
import type { FenceResult, Message, Note, Order, Pin, Reply, Report, Request } from './protocol.js';
import { Replica } from './replica.js';
import { revisionId, type Stored } from './revision.js';
import { summarize } from './summary.js';
import { Survey } from './survey.js';
import { graceMs } from './timing.js';

/** setTimeout takes no more, and a stepped wall clock moves date rules. */
const LONGEST_SLEEP_MS = 60_000;

export interface Beginnings {
  readonly stored: Stored;
  /** The translation of that file. Without it, the configuration is the stored one. */
  readonly haresources: ClusterConfig | undefined;
}

/**
 * The resource manager of one node: a state machine over membership events, results and time. Every input only notes
 * what happened and asks for a step; the step draws all conclusions from the state as it then is.
 */
export class Manager {
  private readonly context: Context;
  private readonly peers = new Map<string, Peer>();
  private readonly down = new Set<string>();
  private readonly election: Election;
  private readonly replica: Replica;
  private readonly local: LocalResources;
  private readonly survey: Survey;
  private readonly custody: Custody;
  private readonly exchange: Exchange;
  private readonly executioner: Executioner;
  private coordinator: Coordinator | undefined;
  private published: Pick<Report, 'attributes' | 'dampenMs'> = { attributes: {}, dampenMs: {} };
  private pins: readonly Pin[] = [];
  private takeover = 0;
  private warm = true;
  private stepDue = false;
  private alarmAt = Infinity;
  private alarm: Timer | undefined;
  private lastNote = '';
  private ended = false;
  private resetting = false;
  private onDeparture: ((clean: boolean) => void) | undefined;

  constructor(
    setup: Setup,
    private readonly host: ManagerHost,
    { stored, haresources }: Beginnings,
  ) {
    const context = {
      ...setup,
      host,
      stir: () => this.stir(),
      reached: (time: number) => this.reached(time),
    };
    const { peers, down } = this;
    this.context = context;
    const election = (this.election = new Election(context, peers));
    const replica = (this.replica = new Replica(context, stored));
    const local = (this.local = new LocalResources(context, () => this.survey.config));
    this.survey = new Survey(
      { context, peers, election, replica, local, down, report: () => this.report() },
      haresources,
    );
    this.custody = new Custody(context, local, (reason) => this.resetSelf(reason));
    this.exchange = new Exchange(context, peers);
    this.executioner = new Executioner(context, (result) => {
      this.exchange.send(undefined, { kind: 'fenced', ...result });
      this.noteFencing(setup.node, result);
    });
    for (const { name } of host.heartbeat.status().members) if (name !== setup.node) this.peer(name);
    this.stir();
  }

  get config(): ClusterConfig {
    return this.survey.config;
  }

  /** `basis` is what a change of its configuration must name. */
  snapshot(): ClusterSnapshot & { readonly basis: string } {
    const { survey, custody } = this;
    const { stamp } = this.replica.latest.revision;
    const state = survey.state();
    const shortfall = custody.lapsed ? survey.ownShortfall : undefined;
    const partner = survey.legacyPartner?.name;
    const notices = [
      ...(shortfall === undefined ? [] : [`no quorum: ${shortfall}`]),
      ...(partner === undefined ? [] : [`${partner} runs Heartbeat, so its resources are not shown`]),
      ...[...survey.reports()].flatMap(([node, report]) => [
        ...report.notices,
        ...(report.warm
          ? []
          : [`${node} is learning the open connections; what can wait does not move there yet`]),
      ]),
    ];
    return {
      ...{
        node: this.context.node,
        now: this.host.clock.wallTime(),
        version: stamp.serial,
        basis: revisionId(stamp),
      },
      ...{
        source: survey.haresources ? 'haresources' : 'commands',
        config: survey.shownConfig,
        state,
        notices,
      },
    };
  }

  summary(): ClusterSummary {
    const summary = summarize(this.snapshot(), this.survey.placement());
    const partner = this.survey.legacyPartner?.name;
    const nodes = summary.nodes.map((node) =>
      node.name === partner ? { ...node, presence: 'online' as const } : node,
    );
    return { ...summary, nodes };
  }

  /** Undefined without haresources. */
  holding(): Holding | 'transition' | undefined {
    if (!this.survey.haresources) return undefined;
    const busy = [...this.survey.reports().values()].some((report) => report.busy);
    return busy ? 'transition' : holdingOf(this.config, this.survey.state(), this.context.node);
  }

  hear(event: MembershipEvent): void {
    if (event.kind === 'node') this.nodeChanged(event);
    else if (event.kind === 'note') this.peer(event.node).note = decode<Note>(event.note);
    else if (event.kind === 'handover') this.survey.handedOver = event.hold;
    else if (event.kind === 'paused') this.wake(event.forMs);
    else if (event.kind === 'message' && event.topic === TOPIC)
      this.receive(this.peer(event.from), decode(event.body));
    else if (event.kind !== 'connectivity') return;
    if (event.kind === 'node' || event.kind === 'connectivity') {
      const { members } = this.host.heartbeat.status();
      this.survey.connectivity = new Map(members.map(({ name, connectivity }) => [name, connectivity]));
    }
    this.stir();
  }

  hearAgent(news: AgentNews): void {
    this.local.hear(news);
  }

  setWarm(warm: boolean): void {
    this.warm = warm;
    this.stir();
  }

  /** `until` is a monotonic time. */
  holdTieBreaker(until: number): void {
    this.election.tieBreakerUntil = until;
    this.stir();
  }

  replaceHaresources(config: ClusterConfig): void {
    this.survey.haresources = config;
    this.stir();
  }

  request(request: Request, reply: Reply): void {
    const { election, exchange, context } = this;
    if (this.ended) return reply({ refusal: 'this node is leaving the cluster' });
    if (request.kind === 'change' && this.survey.haresources) {
      return reply({
        refusal: 'the resources come from haresources; edit that file, or put "crm on" in ha.cf',
      });
    }
    if (request.kind === 'attribute' && request.node === context.node) {
      // Agents set these while they run, whether or not there is a coordinator.
      const refusal = attributeProblem(request, this.published.attributes);
      if (refusal === undefined) this.obey(request);
      return reply(refusal === undefined ? { done: true } : { refusal });
    }
    const own =
      request.kind === 'change' ? { ...request, config: withoutStonithLines(request.config) } : request;
    if (election.leads) this.lead().take(own, exchange.afterReports(reply));
    else exchange.ask(this.peer(election.follows), own, reply);
    this.stir();
  }

  /** The values that a node has set, whether or not they are still being dampened. */
  attributesOf(node: string): Report['attributes'] | undefined {
    return this.survey.reports().get(node)?.attributes;
  }

  /** hb_standby and hb_takeover. Returns the reason for a refusal. */
  handOver(request: {
    readonly kind: 'standby' | 'takeover';
    readonly groups: Exclude<Holding, 'none'>;
  }): string | undefined {
    const { survey, config } = this;
    if (!survey.haresources)
      return 'this cluster has no haresources; use "ballast ha node standby" or "ballast ha resource move"';
    if (survey.legacyPartner) return void this.host.heartbeat.requestHandover(request);
    const pins = pinsFor(
      request,
      { config, state: survey.state(), node: this.context.node },
      survey.reports(),
    );
    if (!pins) return 'no other node is online to take the resources';
    if (request.kind === 'takeover') this.local.upkeep('cleanup', undefined);
    this.pins = [...this.pins.filter((old) => !pins.some(({ group }) => group === old.group)), ...pins];
    return void this.stir();
  }

  /** Gives up the resources and then falls still. It is not `clean` if one would not stop. */
  leave(done: (clean: boolean) => void): void {
    this.onDeparture = done;
    this.custody.leaving = 'stopping';
    if (this.survey.legacyPartner) this.host.heartbeat.requestHandover({ kind: 'shutdown' });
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
    const { host, election, survey, custody, exchange, local } = this;
    this.stepDue = false;
    // What this node knows is out of date, and a `paused` event is on its way.
    if (this.ended || !host.heartbeat.isCurrent()) return;
    this.alarmAt = Infinity;
    this.replica.retryIfDue();
    this.vote();
    survey.dampen();
    custody.step(this.circumstances());
    // A lease has no memory, so it cannot vouch for what the other node did while this one lacked it.
    if (custody.lapsed && election.isPair && !election.isBarePair) this.down.clear();
    if (election.leads) this.lead().step();
    this.competeForTieBreaker();
    local.arrangeMonitors(survey.self.attributes);
    if (survey.haresources) this.reportHolding();
    else exchange.offer(this.replica.latest.revision, election.follows);
    this.publishNote();
    exchange.publish(this.report(), local);
    host.changed();

    this.alarm?.cancel();
    if (custody.departure) return this.end(custody.departure === 'clean');
    if (this.alarmAt === Infinity) return;
    this.alarm = host.clock.after(
      Math.min(Math.ceil(this.alarmAt - host.clock.now()), LONGEST_SLEEP_MS),
      () => this.stir(),
    );
  }

  private vote(): void {
    const { election } = this;
    const { follows } = election;
    election.vote(this.survey.shortfall(election.votes) === undefined);
    if (election.follows !== follows) this.host.log.info(`the coordinator is now ${election.follows}`);
    if (election.leads) return;
    this.coordinator?.resign();
    this.coordinator = undefined;
  }

  private lead(): Coordinator {
    const { context, peers, election, replica, down, survey } = this;
    return (this.coordinator ??= new Coordinator({
      ...{ context, peers, election, replica, down },
      partition: () => this.partition(),
      placement: () => survey.placement(),
      shortfall: (votes) => survey.shortfall(votes),
      confirmOff: (node) => {
        this.host.log.warn(`an operator says that ${node} is off`);
        this.takeForOff(this.peer(node));
      },
    }));
  }

  private partition(): Partition {
    const { survey, local, context } = this;
    const peers = [...this.peers.values()];
    const incarnation =
      this.host.heartbeat.status().members.find(({ name }) => name === context.node)?.incarnation ?? 0;
    const members: Member[] = [
      {
        ...{
          name: context.node,
          identity: this,
          incarnation,
          report: this.report(),
          resources: local.records,
        },
        ...{ current: true, order: (order) => this.obey(order) },
      },
    ];
    for (const peer of peers) {
      const { name, session, report, resources } = peer;
      if (!session || !report || !peer.isMemberOf(context.node)) continue;
      members.push({
        ...{ name, identity: session.seat(report.tenure), incarnation: peer.incarnation, report, resources },
        ...{ current: report.obeyed === session.ordered, order: (order) => this.exchange.order(peer, order) },
      });
    }
    return {
      ...{ config: survey.config, properties: survey.properties, unsettled: survey.unsettled, members },
      quorate: survey.ownShortfall === undefined,
      lost: peers.filter((peer) => survey.presenceOf(peer) === 'lost'),
      unheard: peers.find((peer) => survey.presenceOf(peer) === 'unheard')?.name,
      state: () => survey.state(),
    };
  }

  private circumstances(): Circumstances {
    const { survey, election } = this;
    const { config, self, properties, ownShortfall: shortfall } = survey;
    const responses = {
      stop: 'stop',
      demote: 'stop',
      suicide: 'suicide',
      freeze: 'nothing',
      ignore: 'nothing',
    } as const;
    const resets = watchdogFences({ properties }, election) && this.host.heartbeat.watchdogMs !== undefined;
    return {
      ...{ config, self, shortfall, urgent: survey.usurper !== undefined },
      response:
        resets && properties.noQuorumPolicy !== 'suicide' ? 'reset' : responses[properties.noQuorumPolicy],
      coordinatorBusy: (this.coordinator ?? this.peers.get(election.follows)?.report)?.busy === true,
    };
  }

  private report(): Report {
    const { custody, coordinator, replica, host } = this;
    const { pledge, revision } = replica.durable;
    const silent = [...this.peers.values()]
      .filter(({ liveness }) => liveness === 'dead')
      .map(({ name }) => name);
    return {
      ...this.published,
      ...{
        tenure: this.election.tenure,
        obeyed: 0,
        down: [...this.down],
        silent,
        fencing: this.executioner.targets,
      },
      ...{ pledge, stamp: revision.stamp, leaving: custody.leaving, releasing: custody.releasing },
      ...{
        busy: coordinator?.busy ?? false,
        warm: this.warm,
        watchdog: host.heartbeat.watchdogMs !== undefined,
      },
      ...{
        pins: this.pins,
        takeover: this.takeover,
        notices: [...replica.notices, ...(coordinator?.notices ?? [])],
      },
    };
  }

  private publishNote(): void {
    const { follows, tenure, leads } = this.election;
    const quorate = leads && this.survey.ownShortfall === undefined;
    const acting =
      quorate && ![...this.peers.values()].some((peer) => this.survey.presenceOf(peer) === 'unheard');
    const note = encode({ follows, tenure, quorate, acting });
    if (note !== this.lastNote) this.host.heartbeat.setNote(note);
    this.lastNote = note;
  }

  private reportHolding(): void {
    const { survey, local } = this;
    const settled = !local.isBusy && (!survey.legacyPartner || survey.placement().actions.length === 0);
    this.host.heartbeat.reportHolding(holdingOf(survey.config, survey.state(), this.context.node), settled);
  }

  /** Only while the pair is apart, so etcd may be down at any other time. */
  private competeForTieBreaker(): void {
    const { election, host, context } = this;
    const [rival] = this.peers.values();
    if (!rival || !election.isPair || election.isBarePair) return;
    if (!election.leads || election.votes > 1 || rival.isLegacyPartner) return host.seekTieBreaker(undefined);
    const gone = this.down.has(rival.name);
    host.seekTieBreaker(gone ? 0 : (graceMs(context) / 3) * raceHandicap(this.partition(), rival));
  }

  private end(clean: boolean): void {
    this.coordinator?.resign();
    this.exchange.abandonQuestions();
    this.exchange.publish(this.report(), this.local);
    this.local.stopMonitors();
    this.executioner.callOff();
    this.ended = true;
    this.onDeparture?.(clean);
  }

  private peer(name: string): Peer {
    const peer = this.peers.get(name) ?? new Peer(name);
    this.peers.set(name, peer);
    return peer;
  }

  private nodeChanged({
    node,
    state,
    was,
    incarnation,
    legacy,
  }: Extract<MembershipEvent, { kind: 'node' }>): void {
    const { survey, host } = this;
    const peer = this.peer(node);
    if (peer.session) {
      if (state === 'left' || peer.report?.leaving === 'done') this.down.add(node);
      this.exchange.abandonQuestions(peer.session);
      // As with Heartbeat, a standby lasts until the membership changes.
      this.pins = [];
    }
    if (legacy && !peer.isLegacyPartner)
      survey.handedOver ??= holdingOf(survey.config, survey.state(), this.context.node);
    Object.assign(peer, { liveness: state, incarnation, legacy });
    peer.session = state === 'active' && !legacy ? new Session() : undefined;
    if (!survey.legacyPartner) survey.handedOver = undefined;
    if (state === 'left') this.down.add(node);
    if (state === 'active') {
      this.down.delete(node);
      this.executioner.callOff(node);
      if (legacy) this.election.accountedFor.add(node);
      host.announce();
    }
    if (state === 'active' || was === 'active') {
      host.alert({ kind: 'node', node, description: state === 'active' ? 'member' : 'lost' }, survey.config);
    }
  }

  private wake(silentForMs: number): void {
    const { properties } = this.survey;
    this.executioner.callOff();
    this.host.announce();
    // A node that finds itself running has not been fenced, so a device's cluster has no need to hurry.
    const timed = !properties.stonithEnabled || watchdogFences({ properties }, this.election);
    if (timed) this.custody.backdate(silentForMs);
    if (this.election.isPair && !this.election.isBarePair) this.down.clear();
  }

  private receive(peer: Peer, message: Message | undefined): void {
    const { session, name } = peer;
    if (!session || session.condemned || this.ended) return;
    if (!message)
      return this.host.log.error(`${name} speaks another version of the resource manager's protocol`);
    switch (message.kind) {
      case 'report':
        return this.takeReport(peer, session, message);
      case 'order':
        session.obeyed = message.serial;
        if (this.election.follows !== name || message.tenure !== this.election.tenure) return;
        // After a pause, this order may be long out of date. The session is about to end.
        return this.host.heartbeat.isCurrent() ? this.obey(message.order) : undefined;
      case 'revision':
        return this.replica.adopt(message.revision);
      case 'fenced':
        return this.noteFencing(name, message);
      case 'answer':
        return this.exchange.answered(session, message.id, message.answer);
      case 'request': {
        const reply = this.exchange.afterReports((answer) => {
          if (peer.session === session) this.exchange.send(name, { kind: 'answer', id: message.id, answer });
        });
        if (this.election.leads) return this.lead().take(message.request, reply);
        return reply({ refusal: 'the coordinator has changed; try again' });
      }
    }
  }

  private takeReport(
    peer: Peer,
    session: Session,
    { report, changed, removed }: Extract<Message, { kind: 'report' }>,
  ): void {
    // The other node's claim to an address may be the last that the neighbours heard.
    const rivalled = changed.some((record) => {
      const [theirs, ours] = [peer.resources.get(record.id), this.local.records.get(record.id)];
      return !mayRun(record) && theirs && mayRun(theirs) && ours && mayRun(ours);
    });
    if (rivalled) this.host.announce();
    if (!session.report) peer.resources = new Map();
    session.report = peer.lastReport = report;
    for (const record of changed) peer.resources.set(record.id, record);
    for (const id of removed) peer.resources.delete(id);
    this.election.accountedFor.add(peer.name);
  }

  private obey(order: Order): void {
    const { local, custody, host, context } = this;
    this.stir();
    switch (order.kind) {
      case 'act': {
        const rises = order.action.kind === 'start' || order.action.kind === 'promote';
        if (custody.departure || (rises && (custody.releasing || this.resetting))) return;
        const absent = rises ? [...this.peers.values()].filter((peer) => !peer.isActive) : [];
        this.takeover = Math.max(
          this.takeover,
          ...absent.map(({ lastReport }) => (lastReport?.takeover ?? 0) + 1),
        );
        return local.perform(order.action);
      }
      case 'down':
        this.down.clear();
        for (const name of order.nodes) if (this.peers.get(name)?.isActive === false) this.down.add(name);
        return;
      case 'claim':
        return this.replica.pledge(order.term, this.election.follows);
      case 'fence':
        return this.executioner.begin(order.job, order.incarnation);
      case 'fence-self':
        return this.resetSelf(order.reason);
      case 'attribute': {
        const { name, value } = order;
        const changed = this.published.attributes[name] !== value;
        this.published = withChange(this.published, order);
        if (changed) host.alert({ kind: 'attribute', node: context.node, name, value }, this.config);
        return;
      }
      default:
        if (order.kind === 'cleanup' && !order.resources) this.replica.forgetSetAside();
        return local.upkeep(order.kind, order.resources);
    }
  }

  private noteFencing(executor: string, result: FenceResult): void {
    const { host, context } = this;
    const { target, method, fenced, detail, incarnation } = result;
    const description = `${method} of ${target} by ${executor} ${fenced ? 'succeeded through' : 'failed:'} ${detail}`;
    if (fenced) host.log.warn(description);
    if (executor === context.node)
      host.alert({ kind: 'fencing', node: target, method, fenced, description }, this.config);
    this.coordinator?.fencing.hear(executor, result);
    this.stir();
    const peer = this.peers.get(target);
    if (!fenced) return;
    if (peer) {
      // One that has started again since is a new node, unless this one knows that it was given nothing.
      if (peer.incarnation <= incarnation || (!peer.isActive && executor === context.node))
        this.takeForOff(peer);
    } else if (
      host.heartbeat
        .status()
        .members.some((member) => member.name === target && member.incarnation === incarnation)
    ) {
      host.expelled();
    }
  }

  private takeForOff(peer: Peer): void {
    if (peer.session) {
      peer.session.condemned = true;
      this.exchange.abandonQuestions(peer.session);
    }
    peer.resources = new Map();
    this.down.add(peer.name);
    this.election.accountedFor.add(peer.name);
    this.stir();
  }

  /** By the watchdog, or failing that by a device. Its resources are stopped meanwhile in any case. */
  private resetSelf(reason: string): void {
    const { host, survey } = this;
    if (this.resetting) return;
    if (host.heartbeat.watchdogMs !== undefined) {
      this.resetting = true;
      return host.heartbeat.fenceSelf(reason);
    }
    const { self, config, properties } = survey;
    if (!properties.stonithEnabled) return;
    host.log.warn(`fencing this node: ${reason}`);
    const levels = fenceLevels(config, self, self, host.clock.wallTime());
    this.executioner.begin(
      { target: self.name, method: properties.stonithAction, timeoutMs: properties.stonithTimeoutMs, levels },
      0,
    );
  }
}
