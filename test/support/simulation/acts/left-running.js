// Steps for the scenarios in which a node leaves resources running.

export const STEPS = [
  [
    /^on (\w): node (maintenance|standby|unmaintenance) (\w)$/,
    (play, node, how, target) => {
      const attributes = how === 'unmaintenance' ? {} : { [how]: 'on' };
      play.answer = play.site.change(play.machine(node), ({ nodes }) => ({
        nodes: nodes.map((each) => (each.name === target ? { ...each, attributes } : each)),
      }));
    },
  ],
  [/^(\w) has stopped$/, (play, node) => play.waitFor(() => !play.machine(node).daemon)],
];
