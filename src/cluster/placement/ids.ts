/** The ids of a configuration share one name space, and must be fit for XML. */
import { allResources, type AttributeSets, type ClusterConfig } from '../public/resources.js';

export function isValidId(id: string): boolean {
  return /^[A-Za-z_][\w.-]{0,254}$/.test(id);
}

/** With repeats, if there are any. Nodes have a name space of their own. */
export function idsOf(config: ClusterConfig): string[] {
  const resources = allResources(config.resources);
  const settings: AttributeSets[] = [config.properties, config.resourceDefaults, config.operationDefaults];
  return [
    ...resources,
    ...resources.flatMap((resource) => (resource.kind === 'primitive' ? resource.operations : [])),
    ...[...settings, ...resources.flatMap(({ parameters, meta }) => [parameters, meta])].flatMap(
      (one) => one.conditional ?? [],
    ),
    ...config.locations.flatMap((location) => [location, ...(location.rules ?? [])]),
    ...config.colocations,
    ...config.orders,
    ...config.fencingLevels,
    ...config.alerts.flatMap((alert) => [alert, ...alert.recipients]),
  ].map(({ id }) => id);
}

export class IdMaker {
  private readonly taken: Set<string>;
  private readonly lastNumber = new Map<string, number>();

  constructor(taken: Iterable<string>) {
    this.taken = new Set(taken);
  }

  /** A valid id that resembles `wanted`, and that nothing else has. */
  fresh(wanted: string): string {
    const stem =
      wanted
        .replace(/[^\w.-]/g, '')
        .replace(/^[^A-Za-z_]+/, '')
        .slice(0, 240) || 'id';
    let id = stem;
    for (let number = (this.lastNumber.get(stem) ?? 0) + 1; this.taken.has(id); number++) {
      id = `${stem}-${number}`;
      this.lastNumber.set(stem, number);
    }
    this.taken.add(id);
    return id;
  }
}
