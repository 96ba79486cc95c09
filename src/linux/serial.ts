import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import type { Subscription } from '../util/log.js';
import { errorCode } from '../util/text.js';
import { ioctl } from './ioctl.js';
import { watchReadable } from './readable.js';

// From <asm-generic/ioctls.h> and <asm-generic/termbits.h>.
const TCSETSF = 0x5404;
const TERMIOS = { bytes: 36, controlFlags: 8, leastToRead: 17 + 6 };
const CS8_CREAD_CLOCAL = 0o60 | 0o200 | 0o4000;
const SPEEDS: Readonly<Record<number, number>> = {
  9600: 0o15,
  19200: 0o16,
  38400: 0o17,
  57600: 0o10001,
  115200: 0o10002,
  230400: 0o10003,
  460800: 0o10004,
};

/** A raw 8N1 line without flow control. */
export class SerialPort {
  private readonly fd: number;
  private readonly watch: Subscription;
  private readonly received = Buffer.allocUnsafeSlow(4096);

  /** After `onGone`, such as when a USB adapter is pulled, the port must be closed. */
  constructor(
    path: string,
    baud: number,
    private readonly onBytes: (bytes: Buffer) => void,
    private readonly onGone: () => void,
  ) {
    this.fd = openSync(path, constants.O_RDWR | constants.O_NOCTTY | constants.O_NONBLOCK);
    const termios = Buffer.alloc(TERMIOS.bytes);
    termios.writeUInt32LE(CS8_CREAD_CLOCAL | (SPEEDS[baud] ?? 0), TERMIOS.controlFlags);
    termios[TERMIOS.leastToRead] = 1;
    try {
      ioctl('set the line up', this.fd, TCSETSF, termios);
    } catch (error) {
      closeSync(this.fd);
      throw error;
    }
    this.watch = watchReadable(this.fd, () => this.drain());
  }

  drain(): void {
    let length = 0;
    try {
      length = readSync(this.fd, this.received);
    } catch (error) {
      if (errorCode(error) === 'EAGAIN') return;
    }
    if (length > 0) this.onBytes(this.received.subarray(0, length));
    else this.onGone();
  }

  /** What does not fit in the driver's buffer is lost. */
  write(bytes: Buffer): void {
    try {
      writeSync(this.fd, bytes);
    } catch {
      // A device that has gone is reported by the next read.
    }
  }

  close(): void {
    this.watch.stop();
    closeSync(this.fd);
  }
}
