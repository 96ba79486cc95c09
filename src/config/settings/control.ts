// PLACEHOLDER: its owner replaces this file.
import type { ControlSettings } from '../../model/control-settings.js';
import type { Section } from './section.js';

export function readControlSettings(_section: Section): ControlSettings {
  return {};
}
