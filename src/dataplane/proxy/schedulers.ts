import { formatEndpoint, type Endpoint } from '../../model/address.js';
import { SCHEDULER_FLAG } from '../../model/table.js';
import type { StoredServer } from '../memory.js';

/** Picks among the servers that can take a connection, of which there is at least one. */
export type Scheduler = (servers: readonly StoredServer[], client: Endpoint, flags: number) => StoredServer;

function lowest(servers: readonly StoredServer[], cost: (server: StoredServer) => number): StoredServer {
  return servers
    .map((server) => ({ server, cost: cost(server) }))
    .reduce((best, next) => (next.cost < best.cost ? next : best)).server;
}

/** The cheapest server, and of equally cheap ones the one that has waited longest. */
function takingTurns(cost: (server: StoredServer) => number): Scheduler {
  const lastTurn = new WeakMap<StoredServer, number>();
  let turn = 0;
  return (servers) => {
    const least = cost(lowest(servers, cost));
    const cheapest = servers.filter((server) => cost(server) === least);
    const chosen = lowest(cheapest, (server) => lastTurn.get(server) ?? 0);
    lastTurn.set(chosen, ++turn);
    return chosen;
  };
}

/** Each pick adds every server's weight to its credit, chooses the highest credit and takes the total off it. */
function weightedRoundRobin(): Scheduler {
  const credit = new WeakMap<StoredServer, number>();
  const pay = (server: StoredServer, amount: number): unknown =>
    credit.set(server, (credit.get(server) ?? 0) + amount);
  return (servers) => {
    const total = servers.reduce((sum, { entry }) => sum + entry.weight, 0);
    // Credit is kept as a share, so that what was earned under large weights means the same under small ones.
    for (const server of servers) pay(server, server.entry.weight / total);
    const chosen = lowest(servers, (server) => -(credit.get(server) ?? 0));
    pay(chosen, -1);
    return chosen;
  };
}

/** Rendezvous hashing: a change of one server moves only that server's clients. */
const sourceHash: Scheduler = (servers, client, flags) => {
  const source = flags & SCHEDULER_FLAG.second ? formatEndpoint(client) : client.address;
  return lowest(
    servers,
    ({ entry }) => -Math.log(unitHash(`${source} ${formatEndpoint(entry)}`)) / entry.weight,
  );
};

/** A text's hash, evenly spread between 0 and 1. */
function unitHash(text: string): number {
  let hash = 0;
  for (let index = 0; index < text.length; index++) {
    hash = Math.imul(hash ^ text.charCodeAt(index), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return ((Math.imul(hash, 0x85ebca6b) >>> 0) + 0.5) / 2 ** 32;
}

const load = ({ active, inactive }: StoredServer): number => active + inactive;

export const SCHEDULERS: ReadonlyMap<string, () => Scheduler> = new Map([
  ['rr', () => takingTurns(() => 0)],
  ['wrr', weightedRoundRobin],
  ['lc', () => takingTurns(load)],
  ['wlc', () => takingTurns((server) => load(server) / server.entry.weight)],
  ['sh', () => sourceHash],
]);
