import { getSystemErrorMap } from 'node:util';
import koffi from 'koffi';

/** The C library that Node itself is linked with. */
const libc = koffi.load(null);

/** Binds a C function by its prototype, such as `int close(int fd)`. */
export function cFunction<Signature extends (...args: never[]) => unknown>(prototype: string): Signature {
  return libc.func(prototype) as unknown as Signature;
}

/** The errno of the last C call. */
export function lastErrno(): number {
  return koffi.errno();
}

/** A failed system call, with `code` set as Node sets it. */
export class SystemError extends Error {
  readonly code: string;

  constructor(
    action: string,
    readonly errno: number,
  ) {
    const [code, text] = getSystemErrorMap().get(-errno) ?? [`E${errno}`, `error ${errno}`];
    super(`${action}: ${text}`);
    this.code = code;
  }
}

/** Passes on a system call's result, or throws if it failed. */
export function checked(action: string, result: number): number {
  if (result < 0) throw new SystemError(action, lastErrno());
  return result;
}
