import { createSocket, type Socket } from 'node:dgram';
import { connect } from 'node:net';
import { familyOf, type Endpoint } from '../../model/address.js';
import type { Clock } from '../../util/clock.js';
import { errorCode } from '../../util/text.js';
import { LookupError } from './lookup-error.js';
import type { Query, Reply } from './message.js';

/** A lost datagram should not cost a whole timeout. */
const RESEND_AFTER_MS = 1000;
const UNREACHABLE = ['ECONNREFUSED', 'EHOSTUNREACH', 'ENETUNREACH', 'EADDRNOTAVAIL', 'EAFNOSUPPORT'];

export interface ServerResult {
  readonly server: Endpoint;
  readonly result: Reply | LookupError;
}

/**
 * One query over UDP, to one server after another. Each has a socket with a port of its own, which stays open, so
 * that a slow server's answer still counts while the next one is being asked.
 */
export class UdpExchange {
  private readonly sockets = new Map<Endpoint, Socket>();
  private readonly connected = new Set<Socket>();
  private onOutcome: ((outcome: ServerResult) => void) | undefined;

  constructor(
    private readonly query: Query,
    private readonly clock: Clock,
  ) {}

  /** Ends with whatever comes of `server`, or with an answer of a server that was asked before. */
  ask(server: Endpoint, timeoutMs: number): Promise<ServerResult> {
    return new Promise((resolve) => {
      const end = (outcome: ServerResult): void => {
        timers.forEach((timer) => timer.cancel());
        this.onOutcome = undefined;
        resolve(outcome);
      };
      const timers = [
        this.clock.after(timeoutMs, () => end({ server, result: new LookupError('ETIMEOUT') })),
      ];
      if (timeoutMs > RESEND_AFTER_MS)
        timers.push(this.clock.after(RESEND_AFTER_MS, () => this.send(server)));
      this.onOutcome = (outcome) => {
        const { result } = outcome;
        if (outcome.server === server || !(result instanceof LookupError || result.error)) end(outcome);
      };
      this.send(server);
    });
  }

  close(): void {
    for (const socket of this.sockets.values()) socket.close();
    this.sockets.clear();
  }

  private send(server: Endpoint): void {
    const socket = this.sockets.get(server);
    if (!socket) this.open(server);
    else if (this.connected.has(socket))
      socket.send(this.query.message, (error) => error && this.fail(server, socket, error));
  }

  /** A connected socket takes datagrams only from its server, and hears of a closed port at once. */
  private open(server: Endpoint): void {
    const socket = createSocket(familyOf(server.address) === 4 ? 'udp4' : 'udp6');
    this.sockets.set(server, socket);
    socket.on('error', (error) => this.fail(server, socket, error));
    socket.on('message', (message) => {
      const result = this.query.readReply(message);
      if (result) this.onOutcome?.({ server, result });
    });
    socket.once('connect', () => {
      this.connected.add(socket);
      if (this.sockets.get(server) === socket) this.send(server);
    });
    socket.connect(server.port, server.address);
  }

  private fail(server: Endpoint, socket: Socket, error: Error): void {
    if (this.sockets.get(server) !== socket) return;
    this.sockets.delete(server);
    socket.close();
    this.onOutcome?.({ server, result: socketError(error) });
  }
}

/** One query over a TCP connection of its own, where each message follows its length (RFC 1035, 4.2.2). */
export function askOverTcp(
  query: Query,
  server: Endpoint,
  timeoutMs: number,
  clock: Clock,
): Promise<Reply | LookupError> {
  return new Promise((resolve) => {
    const socket = connect({ host: server.address, port: server.port });
    const end = (result: Reply | LookupError): void => {
      timer.cancel();
      socket.destroy();
      resolve(result);
    };
    const timer = clock.after(timeoutMs, () =>
      end(new LookupError('ETIMEOUT', 'the DNS server did not answer over TCP')),
    );
    let received = Buffer.alloc(0);
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk]);
      if (received.length < 2 || received.length < 2 + received.readUInt16BE()) return;
      const reply = query.readReply(received.subarray(2, 2 + received.readUInt16BE()));
      if (reply?.truncated) end(new LookupError('EMSGSIZE', 'its records do not fit in one DNS message'));
      else end(reply ?? new LookupError('EBADRESP'));
    });
    socket.on('error', (error) => end(socketError(error, ' over TCP')));
    socket.on('end', () => end(new LookupError('EOF', 'the DNS server closed the connection')));
    const length = Buffer.alloc(2);
    length.writeUInt16BE(query.message.length);
    socket.write(Buffer.concat([length, query.message]));
  });
}

function socketError(error: Error, how = ''): LookupError {
  const code = errorCode(error) ?? 'EUNKNOWN';
  return UNREACHABLE.includes(code)
    ? new LookupError('ECONNREFUSED', `the DNS server cannot be reached${how}`)
    : new LookupError(code, `cannot ask the DNS server${how}: ${code}`);
}
