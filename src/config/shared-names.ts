import type { Service } from '../model/config.js';

/** Flags the services that the log could not tell apart by their names. */
export function markSharedNames(services: readonly Service[]): Service[] {
  const counts = new Map<string, number>();
  for (const { name } of services) counts.set(name, (counts.get(name) ?? 0) + 1);
  return services.map((service) =>
    counts.get(service.name) === 1 ? service : { ...service, sharesName: true },
  );
}
