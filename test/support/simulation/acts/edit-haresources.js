// Edits of haresources, for scenarios. The line of x is "a x1 x2", and that of y is "b y1 y2".
import { translateHaresources } from '#src/config/heartbeat/translate.js';

const resource = (word) =>
  /^\d/.test(word) ? { script: 'IPaddr', args: [word] } : { script: word, args: [] };

export const STEPS = [
  [
    /^on (\w): reload with the line "a ([^"]+)"$/,
    (play, node, words) => {
      const line = (preferredNode, text) => ({
        line: 1,
        preferredNode,
        resources: text.split(' ').map(resource),
      });
      const groups = [line('a', words), line('b', 'y1 y2')];
      const config = translateHaresources({ config: { ...play.site.haCf, pings: [] }, groups });
      play.machine(node).manager.input({ kind: 'haresources', config });
    },
  ],
  [
    /^(\w{2,}|IPaddr_\S+) is active only on (\w)$/,
    (play, id, node) => play.waitFor(() => play.site.ownersOf(id).join() === node),
  ],
];
