// The format of services.json.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { SavedFlapping } from '../director/flapping.js';
import type { OwnedService, SavedHandEdit, SavedServer, SavedService } from '../director/saved-service.js';
import { SavedState } from '../linux/saved-state.js';
import { serviceEntry, tunnel, weight } from '../model/table-codec.js';
import * as codec from '../util/codec.js';
import type { Log } from '../util/log.js';
import { savedStandings, type Standings } from './saved.js';

/** By service key. `file` is the service file that last listed it. */
export type StoredServices = Readonly<Record<string, SavedService & { readonly file?: string | undefined }>>;

const optionalFlag = codec.optional(codec.boolean);
const optionalTime = codec.optional(codec.number);

const handEdit = codec.object<SavedHandEdit>({
  weight: codec.optional(weight),
  up: optionalFlag,
  listing: codec.oneOf('enabled', 'disabled', 'unresolved', 'duplicate'),
  listedWeight: weight,
});

const server = codec.object<SavedServer>({
  poolState: codec.optional(codec.oneOf('out', 'in', 'held', 'refilled')),
  hasServed: optionalFlag,
  failedAt: optionalTime,
  returnedAt: optionalTime,
  handEdit: codec.optional(handEdit),
  flapping: codec.optional(
    codec.object<SavedFlapping>({
      flaps: codec.integer,
      recoveredAt: codec.number,
      holdMs: codec.optional(codec.number),
    }),
  ),
  deletedByHand: optionalFlag,
  finishing: optionalFlag,
  hasUdpFlows: optionalFlag,
});

const storedServices = codec.record(
  codec.object<StoredServices[string]>({
    file: codec.optional(codec.string),
    owned: codec.optional(codec.object<OwnedService>({ name: codec.string, entry: serviceEntry })),
    servers: codec.record(server),
    refillSuspended: optionalFlag,
    outageSince: optionalTime,
    tunnels: codec.optional(codec.record(tunnel)),
    persistenceEngine: codec.optional(codec.string),
    fileSetTunnels: optionalFlag,
    fileSetEngine: optionalFlag,
  }),
);

export class ServicesFile {
  private readonly file: SavedState<StoredServices>;
  private replaces: string | undefined;

  constructor(
    private readonly stateDir: string,
    private readonly log: Log,
  ) {
    const read = (data: unknown): StoredServices => storedServices.decode(data);
    this.file = new SavedState(join(stateDir, 'services.json'), { version: 1, read }, log);
  }

  /** A standings.json is deleted at the first save, so one that is there is from the release that ran last. */
  async load(): Promise<StoredServices> {
    const older = savedStandings(this.stateDir, this.log);
    const [services = {}, standings] = [await this.file.load(), await older.load()];
    if (!standings) return services;
    this.replaces = older.path;
    return fromStandings(standings);
  }

  async save(services: StoredServices): Promise<void> {
    await this.file.save(services);
    if (this.replaces !== undefined) await rm(this.replaces, { force: true });
    this.replaces = undefined;
  }
}

function fromStandings(standings: Standings): StoredServices {
  const serversOf = (servers: Standings[string]): Record<string, SavedServer> =>
    Object.fromEntries(
      Object.entries(servers).map(([endpoint, poolState]) => [endpoint, { poolState, hasServed: true }]),
    );
  return Object.fromEntries(
    Object.entries(standings).map(([key, servers]) => [key, { servers: serversOf(servers) }]),
  );
}
