import { closeSync, constants, openSync, writeSync } from 'node:fs';
import { ioctl } from './ioctl.js';

// From <linux/watchdog.h>.
const WDIOC_SETTIMEOUT = 0xc0045706;
const WDIOC_GETTIMEOUT = 0x80045707;
const MAGIC_CLOSE = 'V';

/** Resets the machine unless it is fed. Opening the device arms it, and only `disarm` undoes that. */
export class Watchdog {
  /** The timeout that the driver really uses, which may differ from the one requested. */
  readonly timeoutMs: number;
  private readonly fd: number;

  constructor(path: string, seconds: number) {
    this.fd = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
    try {
      // The ioctl comes first, so that nothing is written to a file that is no watchdog.
      ioctl('not a watchdog', this.fd, WDIOC_GETTIMEOUT, Buffer.alloc(4));
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
    this.timeoutMs = this.setTimeout(seconds);
  }

  /** Returns the timeout that the driver really uses, in milliseconds. */
  setTimeout(seconds: number): number {
    try {
      ioctl('set the timeout', this.fd, WDIOC_SETTIMEOUT, Buffer.from(Int32Array.of(seconds).buffer));
    } catch {
      // Some devices have one fixed timeout.
    }
    return ioctl('read the timeout', this.fd, WDIOC_GETTIMEOUT, Buffer.alloc(4)).readInt32LE() * 1000;
  }

  feed(): void {
    writeSync(this.fd, '\0');
  }

  disarm(): void {
    writeSync(this.fd, MAGIC_CLOSE);
    closeSync(this.fd);
  }
}
