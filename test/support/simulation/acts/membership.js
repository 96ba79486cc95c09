// Nodes are added and removed by editing each machine's ha.cf, which `machine.nodes` stands for.
import { leftRunningNotices } from '#src/cluster/manager/left-running.js';
import { NOTHING_STORED } from '#src/cluster/manager/revision.js';
import { awaitThat, withoutGap } from '../gaps.js';
import { Machine } from '../machine.js';

const NAMES = [...'abcdef'];

const without = (nodes, name) => nodes.filter((each) => each !== name);
const votersOf = ({ manager }) => manager?.view().facts.voters.list.voters.join('');

/** A machine that has never run. Its ha.cf lists it and the nodes that the operator means the cluster to have. */
function provision(site, name = NAMES.find((each) => !site.haCf.nodes.includes(each))) {
  site.hasBeenPair ||= site.machines.length === 2;
  site.haCf = { ...site.haCf, nodes: [...site.haCf.nodes, name].sort() };
  const machine = new Machine(site.world, name, site);
  if (!site.haresources) machine.disk = NOTHING_STORED;
  site.machines.push(machine);
  return machine;
}

/** From now on the operator does not mean the cluster to have this machine, and will not start it again. */
function retire(site, machine) {
  site.haCf = { ...site.haCf, nodes: without(site.haCf.nodes, machine.name) };
  machine.start = () => {};
  machine.leave(Infinity);
}

function discard(site, machine) {
  site.machines.splice(site.machines.indexOf(machine), 1);
  site.discarded.push(machine);
}

/** If the removed machine has left resources running, the operator switches it off, and says so as `status` asks. */
function confirmIfAsked(staying, removed) {
  const hint = `stonith confirm ${removed.name}`;
  const asked = staying.find(
    ({ manager }) => manager && leftRunningNotices(manager.view()).some((notice) => notice.includes(hint)),
  );
  if (!asked || removed.daemon) return;
  removed.reset(Infinity, 'the operator switches it off');
  asked.act((manager) => manager.request({ kind: 'confirm', node: removed.name }, () => undefined));
}

/** In the midst of faults, an edit is followed by a reload, a restart or nothing. */
function editSoon(site, machine, nodes) {
  const { world } = site;
  world.after(world.between(0, 1500), () => {
    machine.nodes = nodes;
    const next = world.pick(['reload', 'reload', 'restart', 'restart in place', 'nothing']);
    world.tell(machine.name, `ha.cf lists ${nodes.join(' ')}; ${next}`);
    if (next === 'reload') machine.reload();
    if (next === 'restart') machine.leave(50);
    if (next === 'restart in place') machine.restartInPlace(300);
  });
}

/** Whether the guard still holds with one node less. Quorum and watchdogs do not guard a pair. */
function canShrink({ guard, machines }) {
  return machines.length > ({ fencing: 2, 'tie-breaker': 2, nothing: 2 }[guard] ?? 3);
}

/** Only one node is added or removed at a time, so a run has one such act among its faults. */
function once(act) {
  return (site, machine) => {
    if (site.listsEdited) return 'not done';
    const size = site.machines.length;
    const note = act(site, machine);
    site.listsEdited = note !== 'not done';
    site.hasBeenPair ||= site.listsEdited && size === 3 && site.machines.length === 3;
    return note;
  };
}

export const UNPLANNED = {
  'add a node': once((site) => {
    const others = [...site.machines];
    const added = provision(site);
    for (const machine of others) editSoon(site, machine, site.haCf.nodes);
    added.startAfter(site.world.between(0, 3000));
    return added.name;
  }),
  'remove a node': once((site, removed) => {
    if (!canShrink(site)) return 'not done';
    const rest = without(site.haCf.nodes, removed.name);
    for (const machine of site.machines) if (machine !== removed) editSoon(site, machine, rest);
    site.world.after(site.world.between(0, 1500), () => retire(site, removed));
    return undefined;
  }),
  'drop a node from one ha.cf': once((site, machine) => {
    if (!canShrink(site)) return 'not done';
    const dropped = site.world.pick(without(machine.nodes, machine.name));
    editSoon(site, machine, without(machine.nodes, dropped));
    return dropped;
  }),
};

/** The operator makes every ha.cf the same, and takes a removed machine away once no node counts it. */
export function repair(site) {
  if (!site.listsEdited) return;
  const { nodes } = site.haCf;
  const staying = site.machines.filter(({ name }) => nodes.includes(name));
  for (const machine of staying) {
    if (machine.manager?.view().facts.voters.listed.join() === nodes.join()) continue;
    machine.nodes = nodes;
    machine.reload();
  }
  const removed = site.machines.find((machine) => !staying.includes(machine));
  if (!removed) return;
  removed.leave(Infinity);
  confirmIfAsked(staying, removed);
  if (staying.every((machine) => votersOf(machine) === nodes.join(''))) discard(site, removed);
}

/** Gives one machine after the other the operator's ha.cf. */
function editInTurn(site, machines, how) {
  const { world } = site;
  for (const machine of machines.toSorted(() => world.random() - 0.5)) {
    machine.nodes = site.haCf.nodes;
    if (how === 'restart') {
      machine.leave(Infinity);
      awaitThat(site, `${machine.name} had handed over`, () => !machine.daemon && site.isServing());
      machine.start();
      awaitThat(site, `${machine.name} was back`, () => onlineOn(machine) === machines.length);
      site.ask(machine, { kind: 'settle', timeoutMs: 10_000 });
    } else if (how === 'restart in place') {
      let hasEnded = false;
      machine.restartInPlace(300, (refusal) => {
        if (refusal !== undefined) site.violate(`the restart of ${machine.name} was refused: ${refusal}`);
        hasEnded = true;
      });
      const isBack = () => machines.every((each) => onlineOn(each) === machines.length);
      awaitThat(site, `${machine.name} was back`, () => hasEnded && isBack());
    } else {
      machine.reload();
    }
    world.run(world.pick([0, 300, 2500]));
  }
}

function onlineOn({ manager }) {
  return manager?.view().state.nodes.filter(({ presence }) => presence === 'online').length;
}

/** How the nodes come to read ha.cf. A node that is alone needs the tie-breaker, which takes longer than a handover. */
function drawMethod({ guard, world }) {
  return world.pick(['reload', 'restart in place', ...(guard === 'tie-breaker' ? [] : ['restart'])]);
}

export const PLANNED = {
  'grow by one node'(site) {
    if (site.machines.length === NAMES.length) return false;
    const how = drawMethod(site);
    // The new node may take a group that prefers no other.
    withoutGap(site, { mayMove: true }, () => {
      const others = [...site.machines];
      const added = provision(site);
      editInTurn(site, others, how);
      added.start();
    });
  },
  'shrink by one node'(site, removed) {
    if (site.machines.length === 2) return false;
    const how = drawMethod(site);
    withoutGap(site, { mayMove: true }, () => {
      retire(site, removed);
      awaitThat(site, `${removed.name} had handed over`, () => !removed.daemon && site.isServing());
      discard(site, removed);
      site.ask(site.machines[0], { kind: 'settle', timeoutMs: 10_000 });
      editInTurn(site, site.machines, how);
    });
  },
};

export const STEPS = [
  [/^(\w) is a new machine$/, ({ site }, name) => void provision(site, name)],
  [
    /^ha\.cf on (\w) lists ([\w ]+)$/,
    (play, node, names) => void (play.machine(node).nodes = names.split(' ')),
  ],
  [/^(\w) reloads$/, (play, node) => play.machine(node).reload()],
  [
    /^(\w) is restarted$/,
    (play, node) => {
      const machine = play.machine(node);
      machine.leave(Infinity);
      const hasStopped = play.waitFor(() => !machine.daemon);
      machine.start();
      return hasStopped;
    },
  ],
  [
    /^(\w) counts ([\w ]+)$/,
    (play, node, names) => {
      const list = () => play.machine(node).voters?.list;
      return play.waitFor(() => list()?.voters.join(' ') === names && !list().adding && !list().removing);
    },
  ],
  [
    /^from now on nothing may stop$/,
    ({ site }) => void (site.onStop = ({ name }, resource) => site.violate(`${resource} stopped on ${name}`)),
  ],
  [/^from now on resources may stop$/, ({ site }) => void (site.onStop = undefined)],
];
