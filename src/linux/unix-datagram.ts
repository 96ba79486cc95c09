import { checked } from './libc.js';
import { openSocket, SOCK_DGRAM, SOCK_NONBLOCK, sys } from './socket.js';

// From <bits/socket.h> and <sys/un.h>.
const AF_UNIX = 1;
const LONGEST_PATH_BYTES = 107;

/** Sends datagrams to a Unix socket, which Node cannot do. A name that starts with @ is abstract. */
export class UnixDatagramSender {
  private readonly address: Buffer;
  private readonly fd: number;

  constructor(private readonly path: string) {
    const name = Buffer.from(path.replace(/^@/, '\0'));
    if (name.length > LONGEST_PATH_BYTES) throw new Error(`${path} is too long for the name of a socket`);
    this.address = Buffer.concat([Buffer.of(AF_UNIX, 0), name]);
    this.fd = openSocket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK);
  }

  /** Never blocks: throws EAGAIN if the reader's queue is full. The reader may restart between two calls. */
  send(bytes: Uint8Array): void {
    const { fd, address } = this;
    checked(`cannot send to ${this.path}`, sys.sendto(fd, bytes, bytes.length, 0, address, address.length));
  }

  close(): void {
    sys.close(this.fd);
  }
}
