// Loading code on first use, in a way that survives a shortage of descriptors.
//
// `import()` opens many files at once, over several turns of the event loop, and Node remembers a failure for the
// life of the process. `require` reads one file at a time within one turn, so descriptors that were freed just
// before are still free, and a read that failed is tried again by the next call.
import { closeSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Clock, Timer } from './clock.js';
import type { Log, Subscription } from './log.js';
import { errorCode, errorMessage } from './text.js';

/** One is enough for the main thread. The others are for what the other threads open meanwhile. */
const RESERVED_DESCRIPTORS = 4;
const RETRY_MS = 2000;
const SHORTAGES = new Set(['EMFILE', 'ENFILE', 'ENOMEM']);

/** Ballast's own code could not be loaded. This says nothing about a server or a file. */
export class ModuleLoadError extends Error {}

const loaded = new Map<string, unknown>();
/** Descriptors belong to the process, so there is one guard at a time. */
let guard: LoadGuard | undefined;

/** Use this instead of `import()` in all code that a daemon runs. `importer` is the caller's `import.meta.url`. */
export async function loadModule<Module>(specifier: string, importer: string): Promise<Module> {
  const name = specifier.startsWith('.') ? new URL(specifier, importer).href : specifier;
  if (loaded.has(name)) return loaded.get(name) as Module;
  // The caller may first want to stop a check's clock.
  await Promise.resolve();
  try {
    // Node 21, and 22 before 22.12, cannot require an ES module.
    const module: unknown = process.features.require_module
      ? withReservedDescriptors((): unknown => createRequire(importer)(specifier))
      : await import(name);
    loaded.set(name, module);
    guard?.succeeded(name);
    return module as Module;
  } catch (cause) {
    const shortName = name.replace(/^.*\/dist\//, '');
    const error = new ModuleLoadError(`cannot load ${shortName}: ${errorMessage(cause).split('\n', 1)[0]}`, {
      cause,
    });
    guard?.failed(name, error, () => loadModule(specifier, importer));
    throw error;
  }
}

/** Runs something synchronous that reads the program's own files, and closes them again. */
export function withReservedDescriptors<Result>(read: () => Result): Result {
  guard?.release();
  try {
    // Node would remember a package.json that it could not open as missing, so it must not even try.
    closeSync(openSync('/', 'r'));
    return read();
  } finally {
    guard?.reserve();
  }
}

/** Keeps descriptors for loading, and reports and retries the loads that fail all the same. */
export function guardLoading(clock: Clock, log: Log): Subscription {
  guard?.stop();
  return (guard = new LoadGuard(clock, log));
}

class LoadGuard implements Subscription {
  private readonly reserved: number[] = [];
  private readonly retries = new Map<string, Timer>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.reserve();
  }

  reserve(): void {
    try {
      while (this.reserved.length < RESERVED_DESCRIPTORS) this.reserved.push(openSync('/', 'r'));
    } catch {
      // The next load makes up the number.
    }
  }

  release(): void {
    for (const fd of this.reserved.splice(0)) closeSync(fd);
  }

  failed(name: string, { message, cause }: ModuleLoadError, retry: () => Promise<unknown>): void {
    const isShortage = SHORTAGES.has(errorCode(cause) ?? '');
    this.log.raise(`code:${name}`, {
      severity: 'error',
      message,
      fix: isShortage
        ? 'raise the limit on descriptors or memory; the daemon keeps trying'
        : "restart the daemon, as Ballast's files may have changed since it started",
      fails: isShortage ? 'readiness' : 'liveness',
    });
    this.retries.get(name)?.cancel();
    this.retries.set(
      name,
      this.clock.after(RETRY_MS, () => void retry().catch(() => undefined)),
    );
  }

  succeeded(name: string): void {
    this.retries.get(name)?.cancel();
    this.retries.delete(name);
    this.log.clear(`code:${name}`);
  }

  stop(): void {
    if (guard === this) guard = undefined;
    for (const timer of this.retries.values()) timer.cancel();
    this.release();
  }
}
