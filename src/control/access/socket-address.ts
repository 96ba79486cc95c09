import { closeSync, constants, openSync, realpathSync } from 'node:fs';
import { join, resolve } from 'node:path';

const SOCKET_NAME = 'control.sock';
/** `sun_path` has 108 bytes, and Node silently cuts a longer path. */
const LONGEST_PATH_BYTES = 107;

export function socketPath(stateDir: string): string {
  return join(resolve(stateDir), SOCKET_NAME);
}

/** A name for the socket that fits a socket address. It holds until it is released. */
export function socketAddress(stateDir: string): { readonly path: string; readonly release: () => void } {
  const path = socketPath(stateDir);
  if (Buffer.byteLength(path) <= LONGEST_PATH_BYTES) return { path, release: () => undefined };
  let folder: number | undefined = openSync(stateDir, constants.O_RDONLY | constants.O_DIRECTORY);
  return {
    path: `/proc/self/fd/${folder}/${SOCKET_NAME}`,
    release() {
      if (folder !== undefined) closeSync(folder);
      folder = undefined;
    },
  };
}

/** Where a daemon listens if its state folder can hold no socket: a name in the abstract namespace. */
export async function fallbackSocketAddress(stateDir: string): Promise<string> {
  const { createHash } = await import('node:crypto');
  let folder = resolve(stateDir);
  try {
    folder = realpathSync(folder);
  } catch {
    // On a read-only disk it could not even be made.
  }
  // Versions of Node differ in whether they pad a shorter name.
  return `\0ballast-${createHash('sha256').update(folder).digest('hex')}`.padEnd(LONGEST_PATH_BYTES + 1, '-');
}
