import { TEXT } from './frame.js';

const LONGEST_SERIAL_FRAME_BYTES = 16 * 1024;

/** Finds the text frames in what a serial line delivers, and skips the noise between them. */
export class FrameSplitter {
  private pending = '';

  push(bytes: Buffer): Buffer[] {
    const parts = (this.pending + bytes.toString('latin1').replaceAll('\r', '')).split(`\n${TEXT.end}`);
    this.pending = (parts.pop() ?? '').slice(-LONGEST_SERIAL_FRAME_BYTES);
    // A frame whose end was lost goes with the noise.
    const frames = parts.map((part) => part.slice(Math.max(0, part.lastIndexOf(TEXT.start))));
    return frames.map((frame) => Buffer.from(`${frame}\n${TEXT.end}`, 'latin1'));
  }
}
