// The three ways to leave resources unmanaged, and what may be done to a node meanwhile.
import { awaitThat, awaitWhole, withoutGap } from '../gaps.js';

const withProperty = ({ properties }, value) => ({
  properties: { values: { ...properties.values, 'maintenance-mode': value } },
});
const withNodeAttribute = ({ nodes }, chosen, maintenance) => ({
  nodes: nodes.map((node) =>
    chosen(node) ? { ...node, attributes: { ...node.attributes, maintenance } } : node,
  ),
});
const withMeta = ({ resources }, chosen, value) => ({
  resources: resources.map((top) =>
    chosen(top) ? { ...top, meta: { values: { 'is-managed': value } } } : top,
  ),
});

/** Each gives the parts of the configuration that change, so that all which runs on a machine is unmanaged. */
const MODES = {
  'maintenance-mode': (config) => withProperty(config, 'true'),
  'node maintenance': (config, machine) =>
    withNodeAttribute(config, ({ name }) => name === machine.name, 'on'),
  unmanage: (config, machine) =>
    withMeta(config, ({ members }) => members?.some(({ id }) => machine.active.has(id)), 'false'),
};

const lifted = (config) => ({
  ...withProperty(config, 'false'),
  ...withNodeAttribute(config, () => true, 'off'),
  ...withMeta(config, ({ kind }) => kind === 'group', 'true'),
});

const isInForce = ({ properties, nodes, resources }) =>
  properties.values['maintenance-mode'] === 'true' ||
  nodes.some(({ attributes }) => attributes.maintenance === 'on') ||
  resources.some(({ meta }) => meta.values['is-managed'] === 'false');

function requestChange(machine, edit) {
  machine.act((manager) => {
    const { config, baseVersion } = machine.snapshot();
    manager.request({ kind: 'change', baseVersion, config: { ...config, ...edit(config) } }, () => undefined);
  });
}

export const UNPLANNED = {
  'enter maintenance'({ world, haresources, machines }, machine) {
    if (haresources) return 'not done';
    const [mode, target] = [world.pick(Object.keys(MODES)), world.pick(machines)];
    requestChange(machine, (config) => MODES[mode](config, target));
    return `${mode} for ${target.name}`;
  },
  'leave maintenance': ({ haresources }, machine) =>
    haresources ? 'not done' : requestChange(machine, lifted),
};

export function repair({ machines, world }) {
  const machine = world.pick(
    machines.filter((each) => each.manager && isInForce(each.manager.view().config)),
  );
  if (machine) requestChange(machine, lifted);
  return machine !== undefined;
}

export const PLANNED = {
  /** The daemon is stopped for a while, and nothing stops or moves. */
  maintenance(site, machine) {
    const { world } = site;
    // A node that is alone needs the tie-breaker first, which may take longer than its grace.
    if (site.haresources || site.guard === 'tie-breaker' || site.machines.length < 2) return false;
    const change = (edit) => {
      if (!site.change(world.pick(site.machines), edit)?.done)
        site.violate('a whole cluster refused a change');
      awaitWhole(site);
    };
    const before = JSON.stringify(site.layout());
    withoutGap(site, {}, () => {
      change((config) => MODES[world.pick(Object.keys(MODES))](config, machine));
      machine.leave(Infinity);
      awaitThat(site, `${machine.name} had stopped`, () => !machine.daemon);
      world.run(world.pick([200, 3500]));
      machine.start();
      awaitWhole(site);
      change(lifted);
      world.run(500);
    });
    if (JSON.stringify(site.layout()) !== before) site.violate('maintenance moved a group');
  },
};
