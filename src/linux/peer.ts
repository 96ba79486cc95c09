import type { Socket } from 'node:net';
import type { PeerCredentials } from '../control/public/rpc.js';
import { checked } from './libc.js';
import { SOL_SOCKET, sys } from './socket.js';

const SO_PEERCRED = 17;
const SO_PEERGROUPS = 59;

/** Node has no public way to it. */
export function descriptorOf(socket: Socket): number {
  return (socket as unknown as { _handle: { fd: number } })._handle.fd;
}

export function peerCredentials(socket: Socket): PeerCredentials {
  const fd = descriptorOf(socket);
  const ucred = new Uint32Array(3);
  checked('SO_PEERCRED', getOption(fd, SO_PEERCRED, ucred, Uint32Array.of(ucred.byteLength)));
  const [pid, uid, gid] = [...ucred] as [number, number, number];
  return { pid, uid, gids: [gid, ...supplementaryGroups(fd)] };
}

function supplementaryGroups(fd: number): Iterable<number> {
  // Given an empty buffer, the kernel returns the size that it needs.
  const length = Uint32Array.of(0);
  getOption(fd, SO_PEERGROUPS, new Uint32Array(1), length);
  const groups = new Uint32Array((length[0] ?? 0) / Uint32Array.BYTES_PER_ELEMENT);
  return groups.length > 0 && getOption(fd, SO_PEERGROUPS, groups, length) === 0 ? groups : [];
}

function getOption(fd: number, name: number, value: Uint32Array, length: Uint32Array): number {
  return sys.getsockopt(fd, SOL_SOCKET, name, new Uint8Array(value.buffer), length);
}
