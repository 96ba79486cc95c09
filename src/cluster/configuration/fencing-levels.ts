/** Edits of the fencing topology. */
import { primitivesOf, type ClusterConfig, type FencingLevel } from '../public/resources.js';
import { CommandRefused } from './errors.js';
import { isFenceDevice, newId, nodeIn } from './lookup.js';

export type FencingTarget = FencingLevel['target'];

export function targetText(target: FencingTarget): string {
  if ('node' in target) return target.node;
  return 'pattern' in target ? `regexp%${target.pattern}` : `attrib%${target.attribute}=${target.value}`;
}

export function addFencingLevel(
  config: ClusterConfig,
  index: number,
  target: FencingTarget,
  devices: readonly string[],
): ClusterConfig {
  const duplicate = config.fencingLevels.find(
    (level) => level.index === index && targetText(level.target) === targetText(target),
  );
  if (duplicate)
    throw new CommandRefused(
      `${targetText(target)} has a level ${index} already, with ${duplicate.devices.join(',')}`,
    );
  const id = newId(config, undefined, `fl-${Object.values(target)[0]}-${index}`);
  return { ...config, fencingLevels: [...config.fencingLevels, { id, index, target, devices }] };
}

/** What is left out matches every level. */
export interface LevelFilter {
  readonly index: number | undefined;
  readonly target: FencingTarget | undefined;
  readonly devices: readonly string[];
}

export function removeFencingLevels(
  config: ClusterConfig,
  { index, target, devices }: LevelFilter,
): ClusterConfig {
  const matches = (level: FencingLevel): boolean =>
    level.index === (index ?? level.index) &&
    (target === undefined || targetText(level.target) === targetText(target)) &&
    (devices.length === 0 || devices.join() === level.devices.join());
  if (index !== undefined && !config.fencingLevels.some(matches))
    throw new CommandRefused('no fencing level matches');
  return { ...config, fencingLevels: config.fencingLevels.filter((level) => !matches(level)) };
}

/** Refuses a level that names an unknown node or device. */
export function verifyLevels(config: ClusterConfig): void {
  const known = primitivesOf(config.resources)
    .filter(isFenceDevice)
    .map(({ id }) => id);
  for (const { target, devices } of config.fencingLevels) {
    if ('node' in target) nodeIn(config, target.node);
    const missing = devices.find((id) => id !== 'watchdog' && !known.includes(id));
    if (missing !== undefined) throw new CommandRefused(`there is no fence device "${missing}"`);
  }
}
