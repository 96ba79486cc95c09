import { isClientName } from '../../heartbeat/public/clients.js';
import type { ApiGrant } from '../../heartbeat/public/ha-files.js';
import { accountOf, groupId } from '../../linux/accounts.js';
import { RpcError, type Caller } from '../public/rpc.js';

/**
 * Throws unless the caller may act as that client. The client's apiauth line decides, or else the `default` line.
 * With neither, whoever reaches the socket may `read`, and an admin may `send`. Root, and an admin over TCP,
 * may always do both.
 */
export async function authorize(
  grants: ReadonlyMap<string, ApiGrant>,
  { name, role, credentials }: Caller,
  client: string,
  intent: 'read' | 'send',
): Promise<void> {
  if (!isClientName(client) && (client !== '' || intent === 'send')) {
    throw new RpcError(
      'INVALID_ARGUMENT',
      "a client's name has 1 to 64 letters, digits, dots, dashes and underscores",
    );
  }
  if (credentials ? credentials.uid === 0 : role === 'admin') return;
  const grant = grants.get(client) ?? grants.get('default');
  if (!grant && (intent === 'read' || role === 'admin')) return;
  if (grant && credentials) {
    for (const user of grant.users) {
      if ((/^\d+$/.test(user) ? Number(user) : (await accountOf(user))?.uid) === credentials.uid) return;
    }
    for (const group of grant.groups) if (credentials.gids.includes((await groupId(group)) ?? -1)) return;
  }
  const as = client === '' ? 'a client without a name' : `the client ${client}`;
  throw new RpcError('PERMISSION_DENIED', `no apiauth line of ha.cf lets ${name} be ${as}`);
}
