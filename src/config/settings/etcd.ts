// PLACEHOLDER: its owner replaces this file.
import type { EtcdSettings } from '../../model/pool.js';
import type { Section } from './section.js';

export function readEtcdSettings(_section: Section | undefined): EtcdSettings | undefined {
  return undefined;
}
