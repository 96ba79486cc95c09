import { existsSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

const RUNTIME_UNITS = '/run/systemd/system';
const DROP_IN = '50-ballast.conf';
const UNIT_TYPE = /\.(?:service|socket|mount|automount|swap|target|path|timer)$/;

/**
 * At a shutdown, systemd stops all units at once unless they are ordered. While a unit runs as a resource, a drop-in
 * therefore has it stop after the daemon, which hands it over in the order of the constraints.
 */
export class UnitOrder {
  constructor(private readonly daemonUnit: string) {}

  /** Undefined unless systemd runs this daemon. */
  static of({
    NOTIFY_SOCKET,
    BALLAST_UNIT = 'ballast-ha.service',
  }: NodeJS.ProcessEnv): UnitOrder | undefined {
    return NOTIFY_SOCKET && existsSync(RUNTIME_UNITS) ? new UnitOrder(BALLAST_UNIT) : undefined;
  }

  /** Resolves to whether systemd must read its units again. */
  async set(unit: string, isOrdered: boolean): Promise<boolean> {
    const path = join(RUNTIME_UNITS, `${UNIT_TYPE.test(unit) ? unit : `${unit}.service`}.d`, DROP_IN);
    if (unit.includes('/') || existsSync(path) === isOrdered) return false;
    if (isOrdered) {
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, `[Unit]\nBefore=${this.daemonUnit}\n`);
    } else {
      await rm(path);
    }
    return true;
  }
}
