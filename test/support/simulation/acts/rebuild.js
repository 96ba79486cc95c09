// A node loses its state: it is wiped, or restored from an old copy. The operator settles the conflicts that follow.
import { NOTHING_STORED } from '#src/cluster/manager/revision.js';
import { awaitThat, awaitWhole, withoutGap } from '../gaps.js';

/** Reinstalling a machine takes longer than its peers need to notice that it is gone. */
const REBUILD_MS = 3000;
const WIPED = { disk: NOTHING_STORED, voters: undefined };

const copyOf = ({ disk, voters }) => ({ disk, voters });
const marksOn = ({ disk }) =>
  [disk.revision, disk.setAside].flatMap((revision) => Object.keys(revision?.config.properties.values ?? {}));
const conflictOn = (machine) => machine.manager?.view().facts.conflicts.notice;

/**
 * Gives a machine that is off another state. From then on `site.destroyed` lists the changes that were on no other
 * disk, which nothing could have saved.
 */
function replaceState(site, machine, state) {
  const before = marksOn(machine);
  Object.assign(machine, site.haresources ? { voters: state.voters } : state);
  const surviving = new Set(site.machines.flatMap(marksOn));
  site.destroyed = [...(site.destroyed ?? []), ...before.filter((mark) => !surviving.has(mark))];
}

/** One node to a run, as no cluster survives the loss of all its copies. */
function rebuild(site, machine, state) {
  if (site.destroyed || site.machines.length < 2) return 'not done';
  machine.reset(REBUILD_MS, 'it is rebuilt');
  replaceState(site, machine, state);
  return undefined;
}

/** The operator takes the node for the first of a new cluster, and gives it quorum and some properties. */
function setUp(site, machine) {
  const { manager } = machine;
  const change = (count) => {
    if (count === 0 || manager !== machine.manager) return;
    const { config, baseVersion } = machine.snapshot();
    const mark = `mark-${site.world.story.length}-${count}`;
    const properties = { values: { ...config.properties.values, [mark]: 'made' } };
    manager.request({ kind: 'change', baseVersion, config: { ...config, properties } }, ({ done }) => {
      if (done) site.acknowledged.push(mark);
      machine.act(() => change(count - 1));
    });
  };
  if (site.haresources || site.machines.length !== 2 || machine.snapshot().version > 0) return;
  const { name: node } = site.machines.find((other) => other !== machine);
  manager.request({ kind: 'confirm', node }, () => machine.act(() => change(4)));
}

function unrelatedDisk(author, serial) {
  const config = { ...NOTHING_STORED.revision.config, properties: { values: { 'cluster-name': 'another' } } };
  const revision = { version: { term: serial, serial, author }, changeCounts: { another: serial }, config };
  return { ...NOTHING_STORED, revision };
}

export const UNPLANNED = {
  wipe: (site, machine) => rebuild(site, machine, WIPED),
  'wipe, and set up apart'(site, machine) {
    if (rebuild(site, machine, WIPED)) return 'not done';
    site.world.partition([machine]);
    site.world.after(REBUILD_MS + 50, () => machine.act(() => setUp(site, machine)));
    return undefined;
  },
  // The act above seldom ends in a conflict, as other faults interrupt the operator.
  'provision with another configuration': (site, machine) =>
    rebuild(site, machine, { ...WIPED, disk: unrelatedDisk(machine.name, site.world.pick([1, 50])) }),
  'restore an old copy': (site, machine) =>
    rebuild(site, machine, machine.copy ?? { ...WIPED, disk: site.stored }),
  'take a copy'(site, machine) {
    machine.copy = copyOf(machine);
  },
};

/** The operator wants a configuration that has the resources, and takes any that does. */
export function repair(site) {
  const asked = site.machines.find(conflictOn);
  if (!asked) return;
  const hasResources = ({ manager }) => manager?.view().facts.history.resources.length > 0;
  const kept = site.world.pick(site.machines.filter(hasResources));
  if (!kept) return;
  site.conflicts = (site.conflicts ?? 0) + 1;
  asked.act((manager) =>
    manager.request({ kind: 'keep', node: kept.name }, (answer) =>
      site.world.tell(asked.name, `keep ${kept.name}: ${JSON.stringify(answer)}`),
    ),
  );
}

function plannedRebuild(stateOf) {
  return (site, machine) => {
    // A node that is alone needs the tie-breaker first, and that takes longer than a handover.
    if (site.guard === 'tie-breaker' || site.machines.length < 2) return false;
    withoutGap(site, { mayMove: true }, () => {
      machine.leave(Infinity);
      awaitThat(site, `${machine.name} had handed over`, () => !machine.daemon && site.isServing());
      replaceState(site, machine, stateOf(site));
      site.world.run(600);
      machine.start();
      awaitWhole(site);
    });
  };
}

export const PLANNED = {
  'rebuild from nothing': plannedRebuild(() => WIPED),
  'rebuild from an old copy': plannedRebuild((site) => ({ ...WIPED, disk: site.stored })),
};

const whileOff = (change) => (play, node) => {
  const machine = play.machine(node);
  machine.reset(Infinity, 'it is rebuilt');
  replaceState(play.site, machine, change(machine));
};

export const STEPS = [
  [/^(\w) is wiped$/, whileOff(() => WIPED)],
  [/^(\w) is copied$/, (play, node) => void (play.machine(node).copy = copyOf(play.machine(node)))],
  [/^(\w) is restored from its copy$/, whileOff(({ copy }) => copy)],
  [
    /^(\w)'s configuration becomes unreadable$/,
    (play, node) => void (play.machine(node).disk = { ...NOTHING_STORED, unreadable: 'it is damaged' }),
  ],
  [/^(\w)'s daemon is killed$/, (play, node) => play.machine(node).kill()],
  [
    /^on (\w): keep (\w)$/,
    (play, node, kept) =>
      void (play.answer = play.site.ask(play.machine(node), { kind: 'keep', node: kept })),
  ],
  [
    /^on (\w): restore the first configuration$/,
    (play, node) => {
      const { config } = play.site.stored.revision;
      const { baseVersion } = play.machine(node).snapshot();
      play.answer = play.site.ask(play.machine(node), {
        kind: 'change',
        config,
        baseVersion,
        restores: true,
      });
    },
  ],
  [
    /^on (\w): delete (\w)$/,
    (play, node, deleted) => {
      const stays = (id) => id !== deleted;
      play.answer = play.site.change(play.machine(node), ({ resources, locations }) => ({
        resources: resources.filter(({ id }) => stays(id)),
        locations: locations.filter(({ resource }) => stays(resource)),
      }));
    },
  ],
  [
    /^a version with (\S+)=(\S+) is set aside$/,
    ({ site }, name, value) => site.setAside.some(({ config }) => config.properties.values[name] === value),
  ],
  [/^no version is set aside$/, ({ site }) => site.setAside.length === 0],

  [
    /^(\w) must not stop on (\w)$/,
    ({ site }, group, node) => {
      site.onStop = ({ name }, resource) =>
        name === node && resource[0] === group && site.violate(`${resource} stopped on ${name}`);
    },
  ],
  [/^both halves may serve$/, ({ site }) => void (site.guard = 'nothing')],
];
