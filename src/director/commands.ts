import { floorOf } from '../model/floor.js';
import { overrideKey, type Override, type ServerSelector } from '../model/override.js';
import { Refusal, type OverrideRequest } from '../model/status.js';
import { formatServiceAddress, isWeight, LARGEST_WEIGHT } from '../model/table.js';
import { didYouMean } from '../util/diagnostic.js';
import { formatDuration } from '../util/duration.js';
import { excerpt } from '../util/text.js';
import { countsTowardFloor, mayServe, type ServerFacts } from './facts.js';
import { choosePriority, isInActivePriority } from './priority.js';
import type { RealServer } from './real-server.js';
import type { ServiceController } from './service-controller.js';

const DEFAULT_DRAIN_MS = 5 * 60_000;
const LONGEST_OVERRIDE_MS = 10 * 365 * 86_400_000;
const LONGEST_REASON = 1000;

export interface SelectedServers {
  readonly controller: ServiceController;
  readonly realServers: readonly RealServer[];
}

/** The services that a selector names. Refuses if it names one that does not exist. */
function selectServices(
  controllers: readonly ServiceController[],
  { service: wanted }: ServerSelector,
): ServiceController[] {
  const services = controllers.filter(
    ({ key, service }) =>
      wanted === undefined || [key, service.name, formatServiceAddress(service.entry.id)].includes(wanted),
  );
  if (wanted !== undefined && services.length === 0) {
    const hint = didYouMean(
      wanted,
      controllers.map(({ service }) => service.name),
    );
    throw new Refusal('no-such-server', `there is no service "${excerpt(wanted)}"${hint}`);
  }
  return services;
}

/** The servers that a selector names. Refuses if there are none, unless `mayBeUnlisted`. */
export function selectTargets(
  controllers: readonly ServiceController[],
  selector: ServerSelector,
  mayBeUnlisted = false,
): SelectedServers[] {
  const { service: wanted, host, port } = selector;
  const services = selectServices(controllers, selector);
  const matches = (realServer: RealServer): boolean =>
    (realServer.server.address === host ||
      realServer.names.some((name) => name.toLowerCase() === host.toLowerCase())) &&
    (port === undefined || port === realServer.port || port === realServer.server.port);
  const targets = services
    .map((controller) => ({ controller, realServers: controller.realServers.filter(matches) }))
    .filter(({ realServers }) => realServers.length > 0);
  if (targets.length > 0 || mayBeUnlisted) return targets;
  const hosts = services.flatMap(({ realServers }) => realServers.map(({ server }) => server.host));
  const hint = hosts.includes(host) ? ` with port ${port}` : didYouMean(host, hosts);
  throw new Refusal('no-such-server', `${wanted ?? 'the config'} lists no server "${excerpt(host)}"${hint}`);
}

/**
 * The keys of the overrides that a request lifts, whether or not their server is listed. One that has left its pool
 * would otherwise keep them, for the next server that gets its address.
 */
export function liftedOverrides(
  controllers: readonly ServiceController[],
  overrides: readonly Override[],
  { action, weight, selector }: OverrideRequest,
): string[] {
  const services = new Set(selectServices(controllers, selector).map(({ key }) => key));
  const isLifted = (override: Override): boolean =>
    action === 'pool'
      ? override.action !== 'weight' || override.weight === 0
      : action === 'weight' && weight === undefined && override.action === 'weight';
  const isSelected = ({ service, host, port }: Override): boolean =>
    services.has(service) &&
    host.toLowerCase() === selector.host.toLowerCase() &&
    port === (selector.port ?? port);
  return overrides.filter((override) => isLifted(override) && isSelected(override)).map(overrideKey);
}

export function validate({ weight, forMs, drainTimeoutMs, reason }: OverrideRequest): void {
  if (weight !== undefined && !isWeight(weight)) {
    throw new Refusal('invalid', `a weight is a whole number from 0 to ${LARGEST_WEIGHT}`);
  }
  if ([forMs, drainTimeoutMs].some((ms) => ms !== undefined && !(ms > 0 && ms <= LONGEST_OVERRIDE_MS))) {
    throw new Refusal('invalid', `a duration is above 0 and at most ${formatDuration(LONGEST_OVERRIDE_MS)}`);
  }
  if (reason.length > LONGEST_REASON) {
    throw new Refusal('invalid', `a reason has at most ${LONGEST_REASON} characters`);
  }
}

/** Refuses to take out servers that the depool threshold needs. */
export function guardThreshold(
  targets: readonly SelectedServers[],
  { action, weight, force }: OverrideRequest,
): void {
  if (force || action === 'pool') return;
  const leaves = (realServer: RealServer): boolean =>
    countsTowardFloor(realServer) && (action !== 'weight' || (weight ?? realServer.server.weight) === 0);
  for (const { controller, realServers } of targets) {
    const { realServers: all, clock } = controller;
    const leaving = new Set<ServerFacts>(realServers.filter(leaves));
    const stays = (facts: ServerFacts): boolean => mayServe(facts) && !leaving.has(facts);
    // A standby is not needed, and the last server of an SRV priority may go if the next priority has enough.
    const [before, after] = [mayServe, stays].map((test) => choosePriority(all, test, clock.now()));
    if (![...leaving].some((facts) => isInActivePriority(facts, before))) continue;
    const active = all.filter((facts) => isInActivePriority(facts, after));
    const left = active.filter((facts) => stays(facts) && countsTowardFloor(facts)).length;
    const listed = active.length;
    const floor = floorOf(listed, controller.service.depoolThreshold);
    if (left >= floor) continue;
    throw new Refusal(
      'below-threshold',
      `${controller.service.name} would be left with ${left} of ${listed} servers, ` +
        `and its depool threshold needs ${Math.ceil(floor)}; use --force to do it anyway`,
    );
  }
}

/** The overrides that a request adds and lifts. `pool` also lifts a weight of 0. */
export function overrideChanges(
  targets: readonly SelectedServers[],
  request: OverrideRequest,
  wallTime: number,
): { put: Override[]; remove: string[] } {
  const { action, weight, reason, by, forMs, drainTimeoutMs = DEFAULT_DRAIN_MS } = request;
  const put: Override[] = [];
  const remove: string[] = [];
  for (const { controller, realServers } of targets) {
    for (const realServer of realServers) {
      const server = { service: controller.key, host: realServer.server.host, port: realServer.port };
      const keysOf = (lifted: Override['action']): string[] =>
        realServer.names.map((host) => overrideKey({ ...server, host, action: lifted }));
      if (action === 'pool') {
        remove.push(...keysOf('depool'));
        if (realServer.weightOverride?.weight === 0) remove.push(overrideKey(realServer.weightOverride));
      } else if (action === 'weight' && weight === undefined) {
        remove.push(...keysOf(action));
      } else {
        // An earlier one under its other name would come first.
        if (realServer.server.srv) remove.push(...keysOf(action));
        put.push({
          ...server,
          action,
          reason,
          by,
          createdAt: wallTime,
          ...(action === 'weight' && { weight }),
          ...(action === 'drain' && { drainUntil: wallTime + drainTimeoutMs }),
          ...(forMs !== undefined && { expiresAt: wallTime + forMs }),
        });
      }
    }
  }
  return { put, remove };
}

/** The audit line for a request. */
export function describeRequest({
  action,
  selector,
  weight,
  by,
  reason,
  forMs,
  force,
}: OverrideRequest): string {
  return [
    `${by}: ${action} ${selector.host}${selector.port === undefined ? '' : ` port ${selector.port}`}`,
    action === 'weight' ? ` ${weight ?? 'as configured'}` : '',
    selector.service === undefined ? '' : ` in ${selector.service}`,
    forMs === undefined ? '' : ` for ${formatDuration(forMs)}`,
    force ? ', forced' : '',
    reason === '' ? '' : ` (${reason})`,
  ].join('');
}
