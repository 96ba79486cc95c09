import { HANG_MS } from '../linux/liveness.js';
import type { Clock, Timer } from '../util/clock.js';
import type { Log, Subscription } from '../util/log.js';
import { Identity } from './identity.js';
import { keyFileNotices, peerKeyNotices } from './key-notices.js';
import { describeMembership, MembershipView } from './membership-view.js';
import { NodeInfoExchange, NODE_INFO_TOPIC, normalizedFiles } from './node-info.js';
import { isTopic, LONGEST_NOTE } from './packet.js';
import { linkNames, type AuthKeys, type HaFiles } from './public/ha-files.js';
import type { InheritedHeartbeat } from './public/restart.js';
import type {
  HandoverRequest,
  Heartbeat,
  HeartbeatStatus,
  Holding,
  MembershipEvent,
} from './public/types.js';
import { ThreadHandle } from './thread-handle.js';

const NODE_INFO_EVERY_MS = 10_000;
const OWN_TOPICS = 'heartbeat/';

export interface HeartbeatOptions {
  readonly files: HaFiles;
  readonly node: string;
  readonly stateDir: string;
  readonly clock: Clock;
  readonly log: Log;
  /** Ballast's version, which the other nodes show in their status. */
  readonly version: string;
  /** Where a real Heartbeat on this machine kept its state. */
  readonly heartbeatDir?: string;
  /** For how long the main thread may hang before the node stops sending heartbeats. */
  readonly hangMs?: number;
  /** After a restart in place. No heartbeat is then sent until `thread.resume`. */
  readonly inherited?: InheritedHeartbeat | undefined;
}

type MembershipListener = (event: MembershipEvent) => void;

/** Opens the links and starts to beat. Rejects with a message for the user if it cannot. */
export async function startHeartbeat(options: HeartbeatOptions): Promise<RunningHeartbeat> {
  const { files, clock, heartbeatDir = '/var/lib/heartbeat' } = options;
  const identity = await Identity.begin({
    ...options,
    config: files.config,
    heartbeatDir,
    wallTime: clock.wallTime(),
  });
  const heartbeat = new RunningHeartbeat(options, identity);
  await heartbeat.thread.ready;
  return heartbeat;
}

/** The main thread's side of the heartbeat. Events are held back until the first `subscribe`. */
export class RunningHeartbeat implements Heartbeat {
  readonly node: string;
  readonly thread: ThreadHandle;
  private readonly view: MembershipView;
  private readonly nodeInfo: NodeInfoExchange;
  private readonly listeners = new Set<MembershipListener>();
  private readonly observers = new Set<MembershipListener>();
  private held: MembershipEvent[] | undefined = [];
  private readonly damped = new Map<string, MembershipEvent>();
  private dampTimer: Timer | undefined;
  private nodeInfoTimer: Timer | undefined;
  private keys: AuthKeys;
  private loggedKeyNotices: readonly string[] = [];
  private pauses = 0;
  private leaving = false;

  constructor(
    private readonly options: HeartbeatOptions,
    private readonly identity: Identity,
  ) {
    const { node, files, clock, log, version, hangMs = HANG_MS } = options;
    const { generation, uuid, nodes } = identity;
    this.node = node;
    this.keys = files.keys;
    this.view = new MembershipView(node, nodes, linkNames(files.config), generation);
    this.nodeInfo = new NodeInfoExchange(node, version, log);
    for (const [name, content] of Object.entries(normalizedFiles(files)))
      this.nodeInfo.setFile(name, content);
    const config = { ...files.config, nodes };
    const setup = {
      node,
      config,
      keys: files.keys,
      generation,
      uuid,
      configured: configuredSets(files, node),
      hangMs,
      inherited: options.inherited,
    };
    this.thread = new ThreadHandle(
      setup,
      clock,
      (events) => events.forEach((event) => this.arrive(event)),
      () => this.logNewKeyNotices(),
    );
  }

  get watchdogMs(): number | undefined {
    return this.thread.watchdogMs;
  }

  status(): HeartbeatStatus {
    const members = this.view.members().map((member) => ({ ...member, ...this.nodeInfo.about(member.name) }));
    const { pings, nodesByHost, packets, linkFaults } = this.thread.stats;
    const notices = [...linkFaults, ...this.peerKeyNotices(), ...keyFileNotices(this.keys)];
    return { node: this.node, members, pings, nodesByHost, packets, notices };
  }

  subscribe(listener: MembershipListener): Subscription {
    this.listeners.add(listener);
    queueMicrotask(() => {
      const held = this.held ?? [];
      this.held = undefined;
      for (const event of held) this.accept(event);
    });
    return { stop: () => void this.listeners.delete(listener) };
  }

  /**
   * For the heartbeat's own services. Unlike `subscribe`, it does not release held events, and it also gets
   * `heartbeat/` topics.
   */
  observe(listener: MembershipListener): Subscription {
    this.observers.add(listener);
    return { stop: () => void this.observers.delete(listener) };
  }

  send(to: string | undefined, topic: string, body: string): void {
    if (!isTopic(topic)) throw new Error(`"${topic}" is not a topic`);
    this.thread.post({ kind: 'send', to, topic, body });
  }

  setNote(note: string): void {
    if (note.length > LONGEST_NOTE) throw new Error(`a note has at most ${LONGEST_NOTE} characters`);
    this.view.apply({ kind: 'note', node: this.node, note });
    this.thread.post({ kind: 'note', note });
  }

  isCurrent(): boolean {
    return this.thread.isCurrent(this.pauses);
  }

  reportHolding(holding: Holding, settled: boolean): void {
    this.thread.post({ kind: 'holding', holding, settled });
  }

  requestHandover(request: HandoverRequest): void {
    this.thread.post({ kind: 'handover', request });
  }

  announceRestart(timeoutMs: number | undefined): void {
    this.thread.post({ kind: 'announce-restart', timeoutMs });
  }

  keepNodes(nodes: readonly string[]): void {
    this.thread.post({ kind: 'keep-nodes', nodes });
  }

  /**
   * Takes new keys, nodes and ucast lines into use, and compares the new haresources. The rest of ha.cf must be as it
   * was at the start. `forgotten` is a node that may have come by autojoin, and is no longer to be listed.
   */
  reconfigure(files: HaFiles, forgotten?: string): void {
    const { config, keys } = files;
    this.keys = keys;
    this.thread.post({ kind: 'keys', keys });
    this.identity.relist(config, forgotten);
    this.thread.post({ kind: 'config', config: { ...config, nodes: this.identity.nodes } });
    const contents = normalizedFiles(files);
    for (const [name, content] of Object.entries(contents)) this.compareFile(name, content);
  }

  /** Shares a digest of a file's content, so that nodes whose copies differ log a warning. */
  compareFile(name: string, content: string): void {
    if (this.nodeInfo.setFile(name, content)) this.sendNodeInfo(undefined);
  }

  fenceSelf(reason: string): void {
    const outcome = this.watchdogMs === undefined ? '' : ', and the watchdog will reset it';
    this.options.log.error(`this node stops sending heartbeats${outcome}: ${reason}`);
    this.thread.post({ kind: 'fence' });
  }

  async leave(quietly = false): Promise<void> {
    if (!this.leaving) this.thread.post({ kind: 'leave', quietly });
    this.leaving = true;
    await this.thread.ended;
    this.dampTimer?.cancel();
    this.nodeInfoTimer?.cancel();
    await this.identity.settled();
  }

  private peerKeyNotices(): string[] {
    const peers = this.view.members().filter(({ name }) => name !== this.node);
    return peerKeyNotices(this.keys, peers, this.thread.stats.keyMismatches);
  }

  private logNewKeyNotices(): void {
    const notices = this.peerKeyNotices();
    for (const notice of notices) if (!this.loggedKeyNotices.includes(notice)) this.options.log.warn(notice);
    this.loggedKeyNotices = notices;
  }

  private arrive(event: MembershipEvent): void {
    const line = describeMembership(event);
    if (line) this.options.log[line[0]](line[1]);
    if (event.kind === 'generation') void this.identity.raise(event.generation);
    if (event.kind === 'log') return;
    if (this.held) this.held.push(event);
    else this.accept(event);
  }

  private accept(event: MembershipEvent): void {
    if (event.kind === 'connectivity' && this.view.member(event.node)?.connectivity !== undefined) {
      return this.damp(event.node, event);
    }
    if (event.kind === 'message' && event.topic === NODE_INFO_TOPIC)
      return this.nodeInfo.receive(event.from, event.body);
    this.view.apply(event);
    if (event.kind === 'paused') this.pauses++;
    if (event.kind === 'node' && event.state === 'active' && !this.view.member(event.node)?.unlisted)
      this.identity.addNode(event.node);
    if (event.kind === 'node' && event.state === 'active') this.sendNodeInfo(event.node);
    else if (event.kind === 'node') this.nodeInfo.forget(event.node);
    this.deliver(event);
  }

  /**
   * Nodes notice the loss of a common ping node up to a keepalive apart. The delay keeps that from moving
   * resources.
   */
  private damp(node: string, event: MembershipEvent): void {
    const { clock, files } = this.options;
    this.damped.set(node, event);
    this.dampTimer ??= clock.after(2 * files.config.keepaliveMs + 100, () => {
      const events = [...this.damped.values()];
      this.damped.clear();
      this.dampTimer = undefined;
      for (const each of events) this.view.apply(each);
      for (const each of events) this.deliver(each);
    });
  }

  private deliver(event: MembershipEvent): void {
    const own = event.kind === 'message' && event.topic.startsWith(OWN_TOPICS);
    for (const listener of [...this.observers, ...(own ? [] : this.listeners)]) listener(event);
  }

  private sendNodeInfo(to: string | undefined): void {
    if (this.leaving) return;
    this.send(to, NODE_INFO_TOPIC, this.nodeInfo.encodeOwn());
    this.nodeInfoTimer ??= this.options.clock.after(NODE_INFO_EVERY_MS, () => {
      this.nodeInfoTimer = undefined;
      this.sendNodeInfo(undefined);
    });
  }
}

function configuredSets({ groups = [] }: HaFiles, node: string): Holding {
  const local = groups.some(({ preferredNode }) => preferredNode === node);
  if (groups.some(({ preferredNode }) => preferredNode !== node)) return local ? 'all' : 'foreign';
  return local ? 'local' : 'none';
}
