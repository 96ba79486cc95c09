// PLACEHOLDER: its owner replaces this file.
export interface ControlSettings {
  readonly group?: string;
}
