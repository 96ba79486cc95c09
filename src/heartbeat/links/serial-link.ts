import { SerialPort } from '../../linux/serial.js';
import { FrameSplitter } from '../wire/splitter.js';

const BITS_PER_BYTE = 10;

/** One serial line. It is slow, so a frame that would have to wait long is not sent at all. */
export class SerialLink {
  private port: SerialPort | undefined;
  private idleAt = 0;

  constructor(
    readonly name: string,
    private readonly baud: number,
    private readonly onFrame: (frame: Buffer) => void,
  ) {}

  /** Opens the device if it is not open. Throws if it cannot. */
  refresh(): void {
    if (this.port) return;
    const splitter = new FrameSplitter();
    const onBytes = (bytes: Buffer): void => splitter.push(bytes).forEach((frame) => this.onFrame(frame));
    this.port = new SerialPort(this.name, this.baud, onBytes, () => this.close());
  }

  /** How long the line needs for so many bytes. */
  timeFor(bytes: number): number {
    return (bytes * BITS_PER_BYTE * 1000) / this.baud;
  }

  send(frame: Buffer, now: number, longestWaitMs: number): void {
    if (this.idleAt - now > longestWaitMs) return;
    this.idleAt = Math.max(this.idleAt, now) + this.timeFor(frame.length);
    this.port?.write(frame);
  }

  drain(): void {
    this.port?.drain();
  }

  close(): void {
    this.port?.close();
    this.port = undefined;
  }
}
