import { addressFamily, encodeSocketAddress } from '../linux/socket.js';
import { familyOf, type Endpoint } from '../model/address.js';
import type { ProxyProtocolVersion } from './public/probe.js';

/** Sets the way that a socket's packets take, as to one server although they are addressed to the service. */
export interface Steering {
  /** To be called before connecting. What it returns is to be called once the socket is closed. */
  steer(fd: number, target: Endpoint, isStream: boolean): () => void;
}

/** Where a check's sockets connect to. */
export class Target implements Endpoint {
  readonly domain: number;
  readonly socketAddress: Buffer;

  constructor(
    readonly address: string,
    readonly port: number,
    readonly steering?: Steering,
    readonly proxyProtocol?: ProxyProtocolVersion,
  ) {
    this.domain = addressFamily(familyOf(address));
    this.socketAddress = encodeSocketAddress(this);
  }

  /** Another port of the same server, by the same path. */
  withPort(port: number): Target {
    return new Target(this.address, port, this.steering, this.proxyProtocol);
  }
}
