export const LARGEST_MESSAGE_BYTES = 16 * 1024 * 1024;
export const DEFAULT_TIMEOUT_MS = 60_000;

/**
 * Each method has a twin of this name whose messages are JSON, with the fields that decoding would give. The
 * commands call the twins, as loading a Protocol Buffers library would take a third of their run.
 */
export function jsonTwinOf(method: string): string {
  return `${method}.json`;
}
