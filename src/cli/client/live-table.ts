// PLACEHOLDER: its owner replaces this file.
import type { TableService } from '../../model/table.js';

/** The running daemon's services as the data plane has them now. Undefined if no daemon is running there. */
export async function fetchLiveTable(_stateDir: string): Promise<TableService[] | undefined> {
  return undefined;
}
