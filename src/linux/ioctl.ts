import { cFunction, checked } from './libc.js';

const call = cFunction<(fd: number, request: number, argument: Uint8Array) => number>(
  'int ioctl(int, unsigned long, void *)',
);

/** The kernel may write into `argument`, which is returned. */
export function ioctl(action: string, fd: number, request: number, argument: Buffer): Buffer {
  checked(action, call(fd, request, argument));
  return argument;
}
