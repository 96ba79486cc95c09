// PLACEHOLDER: its owner replaces this file.
import type { BgpSettings } from '../../model/bgp.js';
import type { Section } from './section.js';

export function readBgpSettings(
  _bgp: Section | undefined,
  _peers: readonly Section[],
): BgpSettings | undefined {
  return undefined;
}
