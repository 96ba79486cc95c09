// One simulated machine. The membership and the resource manager are the daemon's own; the rest is modelled.
import { longestSilenceMs, Membership } from '#src/heartbeat/membership.js';
import { ManagerDriver } from '#src/cluster/manager/driver.js';
import { Manager } from '#src/cluster/manager/manager.js';
import { managerState } from '#src/cluster/manager/restart-state.js';
import { snapshotOf } from '#src/cluster/manager/status.js';
import { heartbeatState, RESTART_MARGIN_MS } from '#src/heartbeat/public/restart.js';
import { makeLog } from '#src/util/log.js';

export const TIMES = { keepaliveMs: 100, warntimeMs: 400, deadtimeMs: 500, initdeadMs: 2000 };
export const SLOWEST_AGENT_MS = 150;
export const RESTART_TIMEOUT_MS = 1000;
const WATCHDOG_MS = 1500;
const LEASE_MS = 3000;
const RUNNING = 0;
const FAILED = 1;
const NOT_RUNNING = 7;

export class Machine {
  /** The resources that are active here, from the beginning of their start to the end of their stop. */
  active = new Set();
  /** Undefined while the daemon does not run. */
  daemon;
  /** The share of agents' starts and stops, and of fence jobs, that fail. */
  failing = { start: 0, stop: 0, fence: 0, save: 0 };
  reachesEtcd = true;
  diskDelayMs = 0;
  /** voters.json. */
  voters;
  /** held-vote.json. */
  heldVote;
  /** Set between two daemons of a restart in place: what the next one inherits. */
  inheritance;
  #generation = 0;
  #pausedUntil = 0;
  #boots = 0;
  #starts = 0;

  /** `site` has the set-up that all machines share, and is told what happens to them. */
  constructor(world, name, site) {
    Object.assign(this, { world, name, site, disk: site.stored });
    /** The nodes of this machine's ha.cf. */
    this.nodes = site.haCf.nodes;
    // No two clocks agree.
    this.offsets = { monotonic: world.between(0, 1e6), wall: Date.UTC(2026, 0, 1) + world.between(0, 1e7) };
  }

  get manager() {
    return this.daemon?.manager;
  }

  /** Undefined while the daemon does not run. */
  snapshot() {
    return this.manager && snapshotOf(this.manager.view());
  }

  start(inherited) {
    if (this.daemon || this.inheritance) return;
    this.#starts++;
    const { world, name, site } = this;
    const daemon = (this.daemon = { operations: new Map(), alarmAt: Infinity, savedAt: 0 });
    const clock = {
      now: () => world.now + this.offsets.monotonic,
      wallTime: () => Math.floor(world.now + this.offsets.wall),
      after: (delayMs, task) => this.#after(daemon, delayMs, task),
    };
    const emit = (event) => {
      if (event.kind === 'generation') this.#generation = event.generation;
      if (event.kind === 'node') world.tell(name, `${event.node} is ${event.state}`);
      if (event.kind === 'paused') daemon.undelivered = (daemon.undelivered ?? 0) + 1;
      // The heartbeat runs on a thread of its own.
      clock.after(0, () => {
        if (event.kind === 'paused') daemon.undelivered--;
        daemon.manager.onMembershipEvent(event);
      });
    };
    const options = {
      ...TIMES,
      ...site.haCf,
      nodes: this.nodes,
      node: name,
      links: ['eth0'],
      random: world.random,
    };
    const resumption = inherited && {
      state: inherited.heartbeat,
      silentForMs: clock.now() - inherited.silentSince,
      isLate: clock.now() > inherited.resumeBy,
    };
    daemon.clock = clock;
    daemon.membership = new Membership(
      { ...options, autojoin: 'none', generation: ++this.#generation, resumption },
      { transmit: (packet) => world.transmit(this, packet), emit },
      clock.now(),
    );
    const setup = {
      node: name,
      haCf: options,
      settings: site.settings,
      hangMs: 0,
      watchdogMs: site.watchdog ? WATCHDOG_MS : undefined,
      isBuiltIn: ({ type }) => type === 'IPaddr2',
      setAsidePath: () => 'a file',
      random: world.random,
    };
    const manager = new Manager(setup, {
      stored: this.disk,
      voters: this.voters,
      haresources: site.haresources,
    });
    daemon.manager = new ManagerDriver(manager, this.#host(daemon));
    daemon.manager.input({ kind: 'resume', held: this.heldVote, state: inherited?.manager });
    this.#drive((membership, now) => membership.tick(now));
    if (site.watchdog) this.#watch(daemon);
  }

  /** Has the daemon read ha.cf again. */
  reload() {
    this.act(() => this.#drive((membership, now) => membership.listNodes(this.nodes, now)));
  }

  /** Kills the daemon. What it started runs on. */
  kill() {
    this.daemon = this.inheritance = undefined;
  }

  /** `ballast ha restart`, with a new daemon that needs `takesMs`. `done` gets the refusal, if there is one. */
  restartInPlace(takesMs, done = () => undefined) {
    const passed = (codec, value) => codec.decode(JSON.parse(JSON.stringify(codec.encode(value))));
    const replace = ({ state, resumeBy }) => {
      const { daemon, world } = this;
      const heartbeat = passed(heartbeatState, daemon.membership.state);
      const inheritance = {
        manager: passed(managerState, state),
        heartbeat,
        silentSince: daemon.clock.now(),
        resumeBy,
      };
      world.tell(this.name, 'restarting in place');
      // A node that has tripped its watchdog does not extend it.
      if (!daemon.silent) daemon.watchdogAt = resumeBy + RESTART_MARGIN_MS;
      this.kill();
      if (!daemon.silent) this.inheritance = inheritance;
      const takeOver = () => {
        if (this.inheritance !== inheritance) return;
        if (world.now < this.#pausedUntil) return world.after(this.#pausedUntil - world.now + 1e-6, takeOver);
        this.inheritance = undefined;
        this.start(inheritance);
      };
      if (takesMs !== Infinity) world.after(takesMs, takeOver);
      done(undefined);
    };
    this.act((manager) =>
      manager.restartInPlace(RESTART_TIMEOUT_MS, (suspension) => this.act(() => replace(suspension)), done),
    );
  }

  deactivate(resource) {
    if (this.active.delete(resource)) this.site.onStop?.(this, resource);
  }

  /** Any other start calls it off, or it could undo a later stop by the operator. */
  startAfter(delayMs, isStillWanted = () => true) {
    const starts = this.#starts;
    if (delayMs === Infinity) return;
    this.world.after(delayMs, () => starts === this.#starts && isStillWanted() && this.start());
  }

  /** Cuts the power, and starts the daemon again after `downMs`. */
  reset(downMs, why) {
    this.world.tell(this.name, `reset: ${why}`);
    this.kill();
    for (const resource of this.active) this.deactivate(resource);
    this.#pausedUntil = 0;
    const boot = ++this.#boots;
    this.startAfter(downMs, () => boot === this.#boots);
  }

  /** A clean stop, and a start after `downMs`. */
  leave(downMs) {
    this.act((manager) => {
      const { daemon } = this;
      if (daemon.leaving) return;
      daemon.leaving = true;
      daemon.downMs = downMs;
      const stop = (clean) =>
        clean ? this.#drive((membership, now) => membership.leave(now)) : this.#exit(daemon);
      // As the daemon does, it first unlists the nodes that have gone from ha.cf.
      const { listed } = manager.view().facts.voters;
      const nodes = listed.filter((name) => this.nodes.includes(name));
      if (nodes.length < listed.length) this.#drive((membership, now) => membership.listNodes(nodes, now));
      this.act(() => manager.shutDown(stop));
    });
  }

  pause(forMs) {
    this.#pausedUntil = Math.max(this.#pausedUntil, this.world.now + forMs);
  }

  /** Has the daemon do something, once it is awake. */
  act(task) {
    const { daemon } = this;
    if (daemon) this.#after(daemon, 0, () => task(daemon.manager));
  }

  receive(packet) {
    const deliver = () => this.#drive((membership, now) => membership.receive(packet, 'eth0', now));
    if (this.world.now >= this.#pausedUntil) deliver();
    else this.act(deliver);
  }

  #after(daemon, delayMs, task) {
    let cancelled = false;
    const fire = () => {
      if (cancelled || daemon !== this.daemon) return;
      if (this.world.now >= this.#pausedUntil) task();
      else this.world.after(this.#pausedUntil - this.world.now + 1e-6, fire);
    };
    this.world.after(delayMs, fire);
    return { cancel: () => void (cancelled = true) };
  }

  #exit(daemon) {
    daemon.disarmed = daemon.membership.gone;
    this.kill();
    this.startAfter(daemon.downMs);
  }

  #drive(input) {
    const { daemon } = this;
    if (!daemon || daemon.silent) return;
    const { membership, clock } = daemon;
    input(membership, clock.now());
    if (membership.gone) return this.#exit(daemon);
    const at = membership.nextDeadline;
    if (at >= daemon.alarmAt) return;
    daemon.alarm?.cancel();
    daemon.alarmAt = at;
    daemon.alarm = clock.after(at - clock.now() + 0.01, () => {
      daemon.alarmAt = Infinity;
      this.#drive((machine, now) => machine.tick(now));
    });
  }

  /** Each heartbeat feeds the watchdog, and so does the next daemon's. */
  #watch(daemon) {
    const boot = this.#boots;
    this.watched = daemon;
    const look = () => {
      if (boot !== this.#boots || daemon !== this.watched || daemon.disarmed) return;
      const leftMs = (daemon.watchdogAt ?? daemon.membership.lastBeatAt + WATCHDOG_MS) - daemon.clock.now();
      if (leftMs > 0) this.world.after(leftMs + 0.01, look);
      else this.reset(this.site.bootMs(), 'its watchdog');
    };
    look();
  }

  #host(daemon) {
    const { world, name, site } = this;
    const { clock, membership } = daemon;
    const drive =
      (method) =>
      (...args) =>
        this.#drive((machine, now) => machine[method](...args, now));
    return {
      clock,
      log: makeLog((level, message) => world.tell(name, message)),
      heartbeat: {
        ...Object.fromEntries(
          ['send', 'setNote', 'keepNodes', 'reportHolding', 'requestHandover', 'announceRestart'].map(
            (each) => [each, drive(each)],
          ),
        ),
        status: () => ({ members: membership.members() }),
        isCurrent: () =>
          !daemon.undelivered && clock.now() - membership.lastBeatAt <= longestSilenceMs(TIMES),
        fenceSelf: () => (daemon.silent = true),
      },
      soon: (task) => clock.after(site.tickDelayMs(this), task),
      runAgent: (call, done) => this.#run(daemon, call, done),
      interruptAgent: (resource) => daemon.operations.get(resource)?.(),
      setUnmanaged() {},
      announceAddresses() {},
      fence: (job, done) => this.#fence(daemon, job, done),
      save: (stored, done) => this.#save(daemon, () => (this.disk = stored), done),
      saveVoters: (stored, done) => this.#save(daemon, () => (this.voters = stored), done),
      saveHeldVote: (held, done) => this.#save(daemon, () => (this.heldVote = held), done),
      setAside: (revision) => site.setAside.push(revision),
      seekTieBreaker: (delayMs) => this.#seekTieBreaker(daemon, delayMs),
      alert: (event) => site.alerts.push(event),
      expelled: () => this.leave(site.bootMs()),
      statusChanged() {},
    };
  }

  #save(daemon, write, done) {
    const { world } = this;
    const fails = world.chance(this.failing.save);
    daemon.savedAt = Math.max(daemon.savedAt, world.now) + world.between(1, 30) + this.diskDelayMs;
    daemon.clock.after(daemon.savedAt - world.now, () => {
      if (!fails) write();
      done(fails ? 'the disk is full' : undefined);
    });
  }

  #run(daemon, { resource, operation, agent }, done) {
    const { world, active, site } = this;
    const real = agent.class !== 'stonith';
    if (operation === 'start' && real) {
      active.add(resource);
      site.activated(this, resource);
    }
    const finish = (code) => {
      timer.cancel();
      if (daemon.operations.get(resource) === interrupt) daemon.operations.delete(resource);
      if (operation === 'stop' && code === RUNNING) this.deactivate(resource);
      done({ code });
    };
    const outcome = () => {
      if (operation === 'monitor') return active.has(resource) ? RUNNING : NOT_RUNNING;
      return real && world.chance(this.failing[operation]) ? FAILED : RUNNING;
    };
    let timer = daemon.clock.after(world.between(1, SLOWEST_AGENT_MS), () => finish(outcome()));
    const interrupt = () => {
      timer.cancel();
      timer = daemon.clock.after(0, () => finish(FAILED));
    };
    daemon.operations.set(resource, interrupt);
  }

  #fence(daemon, { target }, done) {
    const { world, site } = this;
    let calledOff = false;
    daemon.clock.after(world.between(20, 200), () => {
      const fenced = !calledOff && !world.chance(this.failing.fence);
      if (fenced) site.fence(this, target);
      daemon.clock.after(world.between(1, 200), () =>
        done({ fenced: fenced && !calledOff, detail: 'the device' }),
      );
    });
    return { stop: () => (calledOff = true) };
  }

  #seekTieBreaker(daemon, delayMs) {
    const { world, site } = this;
    if ((delayMs !== undefined) === (daemon.campaign !== undefined)) return;
    daemon.campaign?.cancel();
    daemon.campaign = undefined;
    if (delayMs === undefined) {
      daemon.manager.input({ kind: 'lease', until: -Infinity });
      if (this.reachesEtcd && site.lease?.holder === daemon) site.lease = undefined;
      return;
    }
    const attempt = () => {
      const free = !site.lease || site.lease.holder === daemon || site.lease.until < world.now;
      if (this.reachesEtcd && free) {
        site.lease = { holder: daemon, until: world.now + LEASE_MS };
        daemon.manager.input({ kind: 'lease', until: daemon.clock.now() + LEASE_MS });
      }
      daemon.campaign = daemon.clock.after(250, attempt);
    };
    daemon.campaign = daemon.clock.after(delayMs + world.between(1, 20), attempt);
  }
}
