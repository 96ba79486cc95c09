// `ballast ha restart`, on one node and as an upgrade of all.
import { awaitThat, awaitWhole, withoutGap } from '../gaps.js';
import { RESTART_TIMEOUT_MS } from '../machine.js';

const IN_TIME_MS = [20, 400, RESTART_TIMEOUT_MS - 100];
const LATE_MS = [RESTART_TIMEOUT_MS + 500, 8000];

/** Gives the refusal, or undefined once the old daemon has gone. */
function restart(site, machine, takesMs) {
  let outcome;
  machine.restartInPlace(takesMs, (refusal) => (outcome = { refusal }));
  site.world.runUntil(() => outcome, 60_000);
  return outcome?.refusal;
}

function restartEach(site, machines) {
  const before = JSON.stringify(site.layout());
  const alerts = site.alerts.length;
  withoutGap(site, {}, () => {
    for (const machine of machines) {
      const refusal = restart(site, machine, site.world.pick(IN_TIME_MS));
      if (refusal !== undefined)
        site.violate(`a whole cluster refused to restart ${machine.name}: ${refusal}`);
      awaitThat(site, `${machine.name} was back`, () => machine.daemon);
      awaitWhole(site);
    }
    site.world.run(1000);
  });
  if (JSON.stringify(site.layout()) !== before) site.violate('a restart in place moved a group');
  if (site.alerts.length > alerts)
    site.violate(`a restart in place sent ${JSON.stringify(site.alerts.at(-1))}`);
}

export const PLANNED = {
  'restart in place': (site, machine) => restartEach(site, [machine]),
  upgrade: (site) =>
    restartEach(
      site,
      site.machines.toSorted(() => site.world.between(-1, 1)),
    ),
};

export const UNPLANNED = {
  'restart in place'(site, machine) {
    const { world, guard } = site;
    // A new daemon that is late is a frozen node, against which only these guards hold.
    const mayBeLate = ['fencing', 'watchdog', 'nothing'].includes(guard);
    const takesMs = world.pick(mayBeLate ? [...IN_TIME_MS, ...LATE_MS] : IN_TIME_MS);
    const request = `restart-${world.story.length}`;
    if (machine.manager) site.unanswered.set(request, machine.manager);
    machine.restartInPlace(takesMs, (refusal) => {
      site.unanswered.delete(request);
      if (refusal) world.tell(machine.name, `refused: ${refusal}`);
    });
    return `${takesMs} ms`;
  },
};

export const STEPS = [
  [
    /^on (\w): restart in place(?:, which takes ([\d.]+) s|, which (never) ends)?$/,
    (play, node, seconds = '0.8', never) => {
      const refusal = restart(play.site, play.machine(node), never ? Infinity : seconds * 1000);
      play.answer = refusal === undefined ? { done: true } : { refusal };
    },
  ],
  [
    /^(\w) and (\w) begin to restart in place$/,
    (play, ...nodes) => {
      for (const node of nodes)
        play.machine(node).restartInPlace(800, (refusal) => refusal && (play.answer = { refusal }));
    },
  ],
  [
    /^(\w) crashes and starts again$/,
    (play, node) => void (play.machine(node).kill(), play.machine(node).start()),
  ],
  [
    /^nothing may stop$/,
    ({ site }) => void (site.onStop = ({ name }, id) => site.violate(`${id} stopped on ${name}`)),
  ],
  [/^things may stop$/, ({ site }) => void (site.onStop = undefined)],
];
