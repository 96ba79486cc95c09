import type { RunningHeartbeat } from '../../heartbeat/heartbeat.js';
import type { HaFiles } from '../../heartbeat/public/ha-files.js';
import { systemClock as clock } from '../../linux/clock.js';
import { sleep } from '../../util/clock.js';
import { loadHaFiles } from './files.js';

const LONGEST_WAIT_MS = 1000;

/**
 * Before a node stops, it unlists the nodes that have gone from its ha.cf. If one of three has been stopped for good,
 * the other two then become a pair first, and the one that stays keeps quorum during the restart.
 */
export async function unlistRemovedNodes(inForce: HaFiles, heartbeat: RunningHeartbeat): Promise<void> {
  const unlist = async (): Promise<void> => {
    const { value: read } = await loadHaFiles(inForce.directory, heartbeat.node);
    const nodes = inForce.config.nodes.filter((name) => read?.config.nodes.includes(name) ?? true);
    if (nodes.length === inForce.config.nodes.length) return;
    await new Promise<void>((resolve) => {
      heartbeat.observe((event) => event.kind === 'nodes' && resolve());
      heartbeat.reconfigure({ ...inForce, config: { ...inForce.config, nodes } });
    });
  };
  // Nothing here may keep the node from stopping.
  await Promise.race([unlist().catch(() => undefined), sleep(clock, LONGEST_WAIT_MS)]);
}
