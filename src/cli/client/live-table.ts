import { ControlClient } from '../../control/client.js';
import { CONTROL, type TablePart } from '../../control/contract.js';
import type { ServerEntry, ServiceId, TableService } from '../../model/table.js';
import { NoDaemon, openChannel } from './connect.js';

/** The running daemon's services as the data plane has them now. Undefined if no daemon is running there. */
export async function fetchLiveTable(stateDir: string): Promise<TableService[] | undefined> {
  try {
    const client = new ControlClient(await openChannel(CONTROL, { stateDir }));
    return (await client.table().finally(() => client.close())).map(tableService);
  } catch (error) {
    if (error instanceof NoDaemon) return undefined;
    throw error;
  }
}

function tableService({
  protocol,
  family,
  address,
  port,
  mark,
  servers,
  ...settings
}: TablePart): TableService {
  const id = { protocol, family, ...(protocol === 'fwm' ? { mark } : { address, port }) } as ServiceId;
  return { service: { id, ...settings }, servers: servers as ServerEntry[] };
}
