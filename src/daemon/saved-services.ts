// The format of services.json.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { SavedServer, SavedService } from '../director/saved-service.js';
import { SavedState } from '../linux/saved-state.js';
import { parseAddress } from '../model/address.js';
import type { Log } from '../model/log.js';
import { isWeight } from '../model/table.js';
import { savedStandings, type Standings } from './saved.js';

/** By service key. `file` is the service file that last listed it. */
export type StoredServices = Readonly<Record<string, SavedService & { readonly file?: string | undefined }>>;

type Test = (value: unknown) => boolean;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;
const text: Test = (value) => typeof value === 'string';
const flag: Test = (value) => typeof value === 'boolean';
const number: Test = Number.isFinite;
const optional =
  (test: Test): Test =>
  (value) =>
    value === undefined || test(value);
const oneOf =
  (...known: readonly unknown[]): Test =>
  (value) =>
    known.includes(value);
const mapOf =
  (test: Test): Test =>
  (value) =>
    isObject(value) && Object.values(value).every(test);
const shape =
  (fields: Readonly<Record<string, Test>>): Test =>
  (value) =>
    isObject(value) && Object.entries(fields).every(([name, test]) => test(value[name]));

const isMarkId = shape({ protocol: oneOf('fwm'), family: oneOf(4, 6), mark: number });
const isAddressId = shape({
  protocol: oneOf('tcp', 'udp', 'sctp'),
  family: oneOf(4, 6),
  address: (value) => typeof value === 'string' && parseAddress(value) === value,
  port: number,
});

const isServer = shape({
  standing: optional(oneOf('out', 'in', 'held', 'refilled')),
  hasServed: optional(flag),
  failedAt: optional(number),
  returnedAt: optional(number),
  handEdit: optional(
    shape({ weight: optional(isWeight), up: optional(flag), listing: text, listedWeight: isWeight }),
  ),
  deletedByHand: optional(flag),
  finishing: optional(flag),
  hasUdpFlows: optional(flag),
});

const isEntry = shape({
  id: (value) => isMarkId(value) || isAddressId(value),
  scheduler: text,
  schedulerFlags: number,
  persistentSeconds: number,
  prefixLength: number,
  onePacket: flag,
});

const isTunnel = shape({
  type: oneOf('ipip', 'gue', 'gre'),
  port: number,
  checksum: oneOf('nocsum', 'csum', 'remcsum'),
});

const isService = shape({
  file: optional(text),
  owned: optional(shape({ name: text, entry: isEntry })),
  servers: mapOf(isServer),
  refillSuspended: optional(flag),
  outageSince: optional(number),
  tunnels: optional(mapOf(isTunnel)),
  persistenceEngine: optional(text),
  fileSetTunnels: optional(flag),
  fileSetEngine: optional(flag),
});

export class ServicesFile {
  private readonly file: SavedState<StoredServices>;
  private replaces: string | undefined;

  constructor(
    private readonly stateDir: string,
    private readonly log: Log,
  ) {
    const read = (data: unknown): StoredServices => {
      if (mapOf(isService)(data)) return data as StoredServices;
      throw new Error('it is not a list of services');
    };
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
      Object.entries(servers).map(([endpoint, standing]) => [endpoint, { standing, hasServed: true }]),
    );
  return Object.fromEntries(
    Object.entries(standings).map(([key, servers]) => [key, { servers: serversOf(servers) }]),
  );
}
