import { bracketed, parseAddress, splitHostPort } from '../model/address.js';
import type { MaintenanceLookup } from './context.js';

/** Whether a file could be named after a server's reverse name, which then has to be looked up. */
export function namesAHost(file: string): boolean {
  const host = splitHostPort(file)?.host;
  return host !== undefined && parseAddress(host) === undefined && !file.startsWith('.');
}

/** Matches files named after a server's address, listed name, reverse name or short name, with or without port. */
export function maintenanceLookup(
  files: readonly string[],
  reverseNames: ReadonlyMap<string, readonly string[]>,
): MaintenanceLookup {
  if (files.length === 0) return () => undefined;
  const byName = new Map(files.map((file) => [file.toLowerCase(), file]));
  return ({ address, host, port }) => {
    const hostNames = [...(host === address ? [] : [host]), ...(reverseNames.get(address) ?? [])];
    const names = [
      address,
      bracketed(address),
      ...hostNames.flatMap((name) => [name, name.replace(/\..*/, '')]),
    ];
    for (const name of names) {
      const file = byName.get(`${name.toLowerCase()}:${port}`) ?? byName.get(name.toLowerCase());
      if (file !== undefined) return file;
    }
    return undefined;
  };
}
