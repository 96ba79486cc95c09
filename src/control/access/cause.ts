import { getSystemErrorMap } from 'node:util';
import { errorMessage } from '../../util/text.js';

/** What went wrong, without the names of system calls that Node and OpenSSL put around it. */
export function causeOf(error: unknown): string {
  const { errno = 0, reason } = error as { errno?: number; reason?: string };
  return getSystemErrorMap().get(errno)?.[1] ?? reason ?? errorMessage(error);
}
