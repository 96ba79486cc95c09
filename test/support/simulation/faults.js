// One seeded run: a cluster is put through random faults and requests, and must then become whole again. After that
// comes a planned act, which must leave no gap.
import { PLANNED, REPAIRS, UNPLANNED } from './acts.js';
import { TIMES } from './machine.js';
import { Site } from './site.js';

const TROUBLE_MS = 12_000;
const RECOVERY_MS = 60_000;
const STAYS_WHOLE_MS = 1500;
const SLOWEST_TICK_MS = 6;

export const SHAPES = [
  { guard: 'nothing', size: 2 },
  { guard: 'fencing', size: 2 },
  { guard: 'tie-breaker', size: 2 },
  { guard: 'quorum', size: 3 },
  { guard: 'fencing', size: 3 },
  { guard: 'watchdog', size: 3 },
  { guard: 'quorum', size: 4 },
  { guard: 'quorum', size: 5 },
  { guard: 'fencing', size: 5 },
];

/** Whether the guard holds against a node that cannot act: one that is frozen, or whose daemon has died. */
const coversFrozenNodes = ({ guard }) => guard === 'fencing' || guard === 'watchdog';

const FAULTS = {
  partition({ world, machines }) {
    const side = machines.filter(() => world.chance(0.4));
    world.partition(side);
    return side.map(({ name }) => name).join(' ');
  },
  isolate({ world }, machine) {
    world.partition([machine]);
  },
  'cut one way'({ world, machines }, machine) {
    const other = world.pick(machines.filter((each) => each !== machine));
    world.blocked.add(`${machine.name}>${other.name}`);
    if (world.chance(0.5)) world.blocked.add(`${other.name}>${machine.name}`);
    return `to ${other.name}`;
  },
  heal({ world }) {
    world.blocked.clear();
  },
  'network quality'({ world, guard }) {
    // Guards that count time assume that a packet which arrives at all does so within one keepalive.
    const slowestMs = world.pick([
      2,
      30,
      guard === 'fencing' || guard === 'nothing' ? 700 : TIMES.keepaliveMs,
    ]);
    world.network = { loss: world.pick([0, 0.05, 0.3, 0.6]), doubling: world.pick([0, 0.2]), slowestMs };
    return JSON.stringify(world.network);
  },
  pause(site, machine) {
    const forMs = site.world.pick([80, 300, 600, 2000, 6000]);
    machine.pause(forMs);
    if (forMs > TIMES.keepaliveMs && !coversFrozenNodes(site)) {
      for (const resource of machine.active) site.excused.add(`${machine.name} ${resource}`);
    }
    return `${forMs} ms`;
  },
  'power cut'({ world }, machine) {
    machine.reset(world.pick([50, 400, 2000, 6000]), 'a power cut');
  },
  'kill -9'(site, machine) {
    if (!coversFrozenNodes(site) && site.guard !== 'nothing') return 'not done';
    machine.kill();
    machine.startAfter(site.world.pick([50, 400, 3000]));
  },
  'clean restart'({ world }, machine) {
    machine.leave(world.pick([50, 1000, 4000]));
  },
  'step the clock'({ world }, machine) {
    machine.offsets.wall += world.pick([-1500, 3_600_000]);
  },
  'a resource dies'({ world, guard }, machine) {
    // haresources has no monitors.
    if (guard !== 'nothing') machine.active.delete(world.pick([...machine.active]));
  },
  'things begin to fail'(site, machine) {
    const { pick } = site.world;
    machine.failing = {
      start: pick([0, 0.3]),
      stop: coversFrozenNodes(site) ? pick([0, 0.2]) : 0,
      fence: pick([0, 0.5, 1]),
      save: pick([0, 0.5]),
    };
    machine.reachesEtcd = pick([true, false]);
    return JSON.stringify(machine.failing);
  },
  request(site, machine) {
    const { world, machines, acknowledged } = site;
    const mark = `mark-${world.story.length}`;
    const preference = {
      id: 'preference',
      resource: world.pick(['x', 'y']),
      node: world.pick(machines).name,
      score: 1000,
    };
    machine.act((manager) => {
      if (site.haresources)
        return manager.request({ kind: world.pick(['standby', 'takeover']), groups: 'all' }, () => {});
      const { config, baseVersion } = machine.snapshot();
      const locations = [...config.locations.filter(({ id }) => id !== preference.id), preference];
      const properties = { values: { ...config.properties.values, [mark]: 'made' } };
      site.unanswered.set(mark, manager);
      manager.request(
        { kind: 'change', baseVersion, config: { ...config, locations, properties } },
        (answer) => {
          site.unanswered.delete(mark);
          world.tell(machine.name, `${mark}: ${JSON.stringify(answer)}`);
          if (answer.done) acknowledged.push(mark);
        },
      );
    });
    return mark;
  },
  ...UNPLANNED,
};
const DRAW = [...Object.keys(FAULTS), 'heal', 'heal', 'isolate', 'request', 'request', 'request'];

const DRAW_WITHOUT_ACTS = DRAW.filter((name) => !(name in UNPLANNED));

/**
 * Gives the `violations`, the `story` of the run, and counts that show what it went through. Without `acts`, operators
 * only make requests, so a run has more faults and is shorter.
 */
export function simulate(seed, shape = SHAPES[seed % SHAPES.length], { acts = true } = {}) {
  const site = new Site(seed, { ...shape, failsBack: seed % 2 === 0 });
  const { world } = site;
  site.tickDelayMs = () => world.between(0, SLOWEST_TICK_MS);
  let planned;
  world.tell('shape', JSON.stringify(shape));
  try {
    for (const machine of site.machines) world.after(world.between(0, 300), () => machine.start());
    world.run(world.pick([100, 1500]));
    // Some runs have bursts of faults, and others leave the time for a takeover between them.
    const longestLullMs = world.pick([300, 1000, 3000]);
    while (world.now < TROUBLE_MS && site.violations.length === 0) {
      const [name, machine] = [world.pick(acts ? DRAW : DRAW_WITHOUT_ACTS), world.pick(site.machines)];
      world.tell('FAULT', `${name} (${machine.name}) ${FAULTS[name](site, machine) ?? ''}`);
      world.run(world.between(0, longestLullMs));
    }
    if (site.violations.length === 0) recover(site);
    if (site.violations.length === 0 && acts) planned = doPlannedAct(site);
    checkChanges(site);
  } catch (error) {
    site.violate(error.stack);
  }
  const { violations, acknowledged, fenced, setAside } = site;
  return {
    violations,
    story: world.story,
    planned,
    acknowledged: acknowledged.length,
    fenced: fenced.length,
    setAside: setAside.length,
    conflicts: site.conflicts ?? 0,
  };
}

function recover(site) {
  const { world, machines } = site;
  world.tell('FAULT', 'no more');
  world.blocked.clear();
  world.network = { loss: 0, doubling: 0, slowestMs: 2 };
  for (const machine of machines)
    Object.assign(machine, { reachesEtcd: true, failing: { start: 0, stop: 0, fence: 0, save: 0 } });
  let wholeSince = Infinity;
  for (const end = world.now + RECOVERY_MS; world.now - wholeSince < STAYS_WHOLE_MS; world.run(250)) {
    if (world.now > end)
      return site.violate(`the cluster did not become whole: ${JSON.stringify(site.layout())}`);
    const isRepairing = REPAIRS.map((repair) => repair(site)).includes(true);
    // A request that waits for a failed save to be tried again could take effect during the planned act.
    const isAsking = [...site.unanswered.values()].some((asked) =>
      machines.some(({ manager }) => manager === asked),
    );
    wholeSince = !isRepairing && !isAsking && site.isWhole() ? Math.min(wholeSince, world.now) : Infinity;
  }
}

/** Gives the name of the act, if one applies to this cluster. */
function doPlannedAct(site) {
  const { world } = site;
  // A careful operator first clears the failures, as they keep resources off nodes.
  site.ask(site.machines[0], { kind: 'cleanup' });
  site.ask(site.machines[0], { kind: 'settle', timeoutMs: RECOVERY_MS });
  for (const names = Object.keys(PLANNED); names.length > 0;) {
    const [name] = names.splice(world.between(0, names.length), 1);
    const machine = world.pick(site.machines);
    world.tell('PLANNED', `${name} (${machine.name})`);
    if (PLANNED[name](site, machine) !== false) return name;
  }
  return undefined;
}

/** A change may be set aside only where two sides can acknowledge changes: in a pair, or once a node has lost its state. */
function checkChanges({
  destroyed,
  discarded,
  machines,
  acknowledged,
  setAside,
  haresources,
  violations,
  world,
  hasBeenPair,
}) {
  if (haresources || violations.length > 0) return;
  const kept = [
    machines[0].manager.view().config,
    ...(machines.length === 2 || hasBeenPair || destroyed ? setAside.map(({ config }) => config) : []),
    // If a node that had a change is wiped, its last copy may be on the one that was removed.
    ...(destroyed ? discarded.map(({ disk }) => disk.revision.config) : []),
  ];
  for (const mark of acknowledged.filter(
    (each) => !destroyed?.includes(each) && !kept.some(({ properties }) => each in properties.values),
  )) {
    violations.push(`the acknowledged change ${mark} is lost`);
    world.tell('VIOLATION', violations.at(-1));
  }
}
