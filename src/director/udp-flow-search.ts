import { errorMessage } from '../util/text.js';
import type { ServiceContext } from './context.js';
import type { RealServer } from './real-server.js';
import type { TableCache } from './table-cache.js';

export interface UdpFlowSearch {
  /** Of a firewall mark's service. */
  readonly key: string;
  readonly table: TableCache;
  /** Its servers that are at weight 0, and would have to be deleted if they had UDP flows. */
  readonly candidates: readonly RealServer[];
  /** Some of them now have `hasUdpFlows` set. */
  readonly onFound: () => void;
}

/** The connection table is slow to read, so this does not wait for it, and the answer comes in a later decision. */
export function searchForUdpFlows(
  { dataplane, events }: ServiceContext,
  { key, table, candidates, onFound }: UdpFlowSearch,
): void {
  if (!candidates.some(({ endpoint }) => table.liveServer(endpoint)?.inactiveConnections)) return;
  const log = events.log('dataplane');
  dataplane.findUdpFlows().then(
    (found) => {
      log.clear('connection-table');
      const withFlows = candidates.filter((each) => each.mayStrandUdp && found.get(key)?.has(each.endpoint));
      for (const realServer of withFlows) realServer.hasUdpFlows = true;
      if (withFlows.length > 0) onFound();
    },
    (error: unknown) =>
      log.raise('connection-table', {
        severity: 'warning',
        message: `cannot read the connection table, so UDP flows under a mark may stay on a failed server: ${errorMessage(error)}`,
        fix: 'let the daemon read /proc/net/ip_vs_conn, or set quiescent=no',
      }),
  );
}
