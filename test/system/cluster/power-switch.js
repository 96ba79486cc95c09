// A fence agent that really ends a node of a test: it kills the node's daemon and takes its service address away.
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { VIP } from '#support/cluster.js';
import { temporaryFolder } from '#support/process.js';

export const PASSWORD = 'open-sesame-4711';

const script = (folder) => `#!/bin/sh
while IFS='=' read -r name value; do
  case $name in action) action=$value ;; plug) plug=$value ;; password) password=$value ;; esac
done
if [ "$action" = metadata ]; then
  echo '<resource-agent name="fence_test"><parameters><parameter name="plug"/><parameter name="password"/></parameters>'
  echo '<actions><action name="reboot"/><action name="off"/><action name="monitor"/></actions></resource-agent>'
  exit 0
fi
[ "$password" = ${PASSWORD} ] || { echo "login with $password refused" >&2; exit 1; }
[ "$action" = monitor ] && exit 0
echo "$action $plug by $(ip netns identify | cut -d- -f2)" >>${folder}/history
pid=$(cat "${folder}/$plug/pid") namespace=$(cat "${folder}/$plug/namespace")
# The number may have passed to another process since the daemon ended.
[ "$(ip netns identify "$pid" 2>/dev/null)" = "$namespace" ] && kill -KILL "$pid"
ip -n "$namespace" addr flush to ${VIP}/32
`;

/** Puts fence_test on the path. `wire` connects the nodes, and `history` is what it has done. */
export function powerSwitch(t) {
  const folder = temporaryFolder(t);
  writeFileSync(join(folder, 'fence_test'), script(folder), { mode: 0o755 });
  writeFileSync(join(folder, 'history'), '');
  process.env.PATH = `${folder}:${process.env.PATH}`;
  return {
    wire(nodes) {
      for (const node of nodes) {
        symlinkSync(node.folder, join(folder, node.name));
        writeFileSync(join(node.folder, 'namespace'), node.host.name);
      }
    },
    history: () => readFileSync(join(folder, 'history'), 'utf8').split('\n').filter(Boolean),
  };
}

/** Looks at the nodes' addresses until the test ends. The result gives every sight of two holders. */
export function watchForTwins(t, nodes) {
  const sights = [];
  const timer = setInterval(() => {
    const holders = nodes.filter((node) => node.holds());
    // Looking at the first again rules out a move between the two looks.
    if (holders.length > 1 && holders[0].holds()) sights.push(holders.map(({ name }) => name).join(' and '));
  }, 200);
  t.teardown(() => clearInterval(timer));
  return () => (clearInterval(timer), sights);
}
