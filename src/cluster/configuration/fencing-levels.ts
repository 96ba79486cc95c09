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
