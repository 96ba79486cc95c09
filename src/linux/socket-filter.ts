import koffi from 'koffi';
import { setSocketOption, SOL_SOCKET } from './socket.js';

// From <asm-generic/socket.h> and <linux/filter.h>.
const SO_ATTACH_FILTER = 26;
export const BPF = {
  loadByte: 0x30,
  loadHalfAfterX: 0x48,
  loadLength: 0x80,
  loadIpv4HeaderLengthIntoX: 0xb1,
  subtractX: 0x1c,
  jumpIfEqual: 0x15,
  jumpIfAtLeast: 0x35,
  return: 0x06,
};
export const POINTER_BYTES = koffi.sizeof('void *');

/** One instruction of classic BPF. */
export type FilterInstruction = readonly [
  code: number,
  operand: number,
  skipIfTrue?: number,
  skipIfFalse?: number,
];

/** Has the kernel drop the packets for which the program returns 0. It replaces the socket's former filter. */
export function attachFilter(fd: number, program: readonly FilterInstruction[]): void {
  // A `struct sock_fprog` and then its program share one buffer, which the call keeps alive.
  const headBytes = 2 * POINTER_BYTES;
  const filter = Buffer.from(new ArrayBuffer(headBytes + 8 * program.length));
  filter.writeUInt16LE(program.length);
  writePointer(filter, POINTER_BYTES, headBytes);
  program.forEach(([code, operand, skipIfTrue = 0, skipIfFalse = 0], index) => {
    const offset = headBytes + 8 * index;
    filter.writeUInt16LE(code, offset);
    filter.set([skipIfTrue, skipIfFalse], offset + 2);
    filter.writeInt32LE(operand, offset + 4);
  });
  setSocketOption(fd, SOL_SOCKET, SO_ATTACH_FILTER, filter.subarray(0, headBytes));
}

/** Writes at `offset` the address of the byte at `target` of the same buffer. */
export function writePointer(buffer: Buffer, offset: number, target: number): void {
  const address = koffi.address(buffer) + BigInt(target);
  if (POINTER_BYTES === 8) buffer.writeBigUInt64LE(address, offset);
  else buffer.writeUInt32LE(Number(address), offset);
}
