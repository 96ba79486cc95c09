import { ControlClient } from '../../control/client.js';
import { CONTROL, type TablePart } from '../../control/contract.js';
import type { ServerEntry, ServiceId, TableService } from '../../model/table.js';
import { NoDaemon, openChannel } from './connect.js';

/** The running daemon's services as the data plane has them now. If none is running, the error that says so. */
export async function fetchLiveTable(stateDir: string | undefined): Promise<TableService[] | NoDaemon> {
  try {
    const client = new ControlClient(await openChannel(CONTROL, { stateDir }));
    return (await client.table().finally(() => client.close())).map(tableService);
  } catch (error) {
    if (error instanceof NoDaemon) return error;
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
  return { service: { id, ...settings }, servers: servers.map(serverEntry) };
}

function serverEntry({
  tunnelType,
  tunnelPort,
  tunnelChecksum,
  ...entry
}: TablePart['servers'][number]): ServerEntry {
  const tunnel = tunnelType ? { type: tunnelType, port: tunnelPort, checksum: tunnelChecksum } : undefined;
  return { ...entry, tunnel } as ServerEntry;
}
