// One seeded run: two to four nodes with random files go through loss, cuts, pauses and operators' acts. Then every
// virtual router must settle on one master, and it must be the right one.
import { block, instance, readVrrp } from './conf.js';
import { Lan } from './lan.js';

const TROUBLE_MS = 30_000;
const SETTLE_MS = 20_000;
const STEADY_MS = 8000;
const ADDRESSES = ['198.18.9.1', '198.18.9.2'];

function randomFile({ pick, chance }, shared, index, size) {
  const peers = Array.from({ length: size }, (_, each) => each !== index && `198.18.0.${each + 1}`);
  // Now and then the members of a group disagree on which node is better.
  const usual = pick([50, 100, 100, 101, 150]);
  const instances = ADDRESSES.map((address, number) =>
    instance(
      `i${number}`,
      number + 1,
      address,
      `priority ${chance(0.8) ? usual : pick([90, 200])}`,
      `version ${shared.version}`,
      `advert_int ${shared.version === 2 ? 1 : pick([0.2, 0.2, 0.5, 1])}`,
      shared.preemption,
      shared.isUnicast && block('unicast_peer', peers),
      block('track_script', 'gate', `bias weight ${shared.weight}`),
    ),
  );
  const scripts = ['gate', 'bias'].map((name) => block(`vrrp_script ${name}`, 'script /bin/true'));
  const group = block('vrrp_sync_group both', block('group', 'i0', 'i1'), 'sync_group_tracking_weight');
  return [...scripts, ...instances, shared.isGrouped ? group : ''].join('');
}

const FAULTS = {
  isolate: (lan, node) => lan.partition([node]),
  'cut one way': (lan, node) => void lan.blocked.add(`${node.name}>${lan.pick(lan.machines).name}`),
  heal: (lan) => lan.blocked.clear(),
  'network quality'(lan) {
    lan.network = {
      loss: lan.pick([0, 0.1, 0.6]),
      doubling: lan.pick([0, 0.3]),
      slowestMs: lan.pick([2, 50, 900]),
    };
  },
  pause: (lan, node) => node.pause(lan.pick([100, 1000, 5000])),
  kill: (_, node) => node.kill(),
  stop: (_, node) => node.drive((machine, now) => machine.stop(now)),
  start: (_, node) => node.start(),
  reload: (_, node) => node.configure(structuredClone(node.config)),
  'a script changes': (lan, node) => node.read(`script ${lan.pick(['gate', 'bias'])}`, lan.pick([0, 1])),
  'hand over': (_, node) =>
    node.drive((machine, now) => machine.handOver(machine.select([]), 'an operator', now)),
};

/** Gives the `violations`, the `story` of the run, and the count of `takeovers`. */
export async function simulate(seed) {
  const lan = new Lan(seed);
  const { pick, chance } = lan;
  const size = pick([2, 2, 3, 4]);
  const shared = {
    version: pick([2, 3]),
    preemption: pick(['', '', 'nopreempt', 'preempt_delay 2']),
    isUnicast: chance(0.3),
    isGrouped: chance(0.5),
    weight: pick([-60, 20]),
  };
  lan.tell('shape', JSON.stringify(shared));
  for (const [index, name] of [...'abcd'].slice(0, size).entries())
    lan
      .add(name, await readVrrp(randomFile(lan, shared, index, size)))
      .read('script gate', 1)
      .read('script bias', 1);
  for (const node of lan.machines) lan.after(pick([0, 0, 700]), () => node.start());
  while (lan.now < TROUBLE_MS) {
    const [name, node] = [pick([...Object.keys(FAULTS), 'heal', 'start']), pick(lan.machines)];
    lan.tell('FAULT', `${name} (${node.name})`);
    FAULTS[name](lan, node);
    lan.run(lan.between(0, 3000));
  }
  recover(lan);
  const told = lan.story.length;
  lan.run(STEADY_MS);
  const violations = [
    ...(lan.story.length > told ? ['it did not settle'] : []),
    ...wrongMasters(lan, shared),
  ];
  return {
    violations,
    story: lan.story,
    takeovers: lan.story.filter((line) => / master:/.test(line)).length,
  };
}

/** The first node is well again. The others' scripts stay as they are. */
function recover(lan) {
  lan.tell('FAULT', 'no more');
  lan.blocked.clear();
  lan.network = { loss: 0, doubling: 0, slowestMs: 2 };
  lan.run(7000);
  lan.machines[0].read('script gate', 1);
  for (const node of lan.machines)
    node.start().drive((machine, now) => machine.resume(machine.select([]), now));
  lan.run(SETTLE_MS);
}

function wrongMasters(lan, { preemption, isGrouped }) {
  const holders = ADDRESSES.map((address) => lan.holders(address));
  if (holders.some((names) => names.length !== 1)) return [`the addresses are on: ${holders.join(', ')}`];
  if (isGrouped && holders[0] !== holders[1]) return ['the group is split'];
  const master = (index) => lan.machines.find(({ name }) => name === holders[index]).status(index);
  if (ADDRESSES.some((_, index) => master(index).state !== 'master')) return ['the holder is not master'];
  const beats = (node, index) =>
    node.status(index).state !== 'fault' && node.status(index).priority > master(index).priority;
  const shouldPreempt = (node) =>
    isGrouped ? beats(node, 0) && beats(node, 1) : beats(node, 0) || beats(node, 1);
  const better = preemption === 'nopreempt' ? undefined : lan.machines.find(shouldPreempt);
  return better ? [`${better.name} has the higher priority, but is not master`] : [];
}
