// The header of HAProxy's PROXY protocol (proxy-protocol.txt, sections 2.1 and 2.2).
import { addressToBytes, familyOf, type Endpoint } from '../model/address.js';
import type { ProxyProtocolVersion } from './public/probe.js';

const SIGNATURE = Buffer.from('\r\n\r\n\0\r\nQUIT\n', 'latin1');
const VERSION_2_PROXY = 0x21;
const TCP_OVER = { 4: 0x11, 6: 0x21 };

/** It names the connection's own ends. Version 2 also has a LOCAL command for checks, but not every server takes it. */
export function encodeProxyHeader(version: ProxyProtocolVersion, from: Endpoint, to: Endpoint): Buffer {
  const family = familyOf(to.address);
  if (version === 1) {
    return Buffer.from(`PROXY TCP${family} ${from.address} ${to.address} ${from.port} ${to.port}\r\n`);
  }
  const ends = Buffer.concat([
    addressToBytes(from.address),
    addressToBytes(to.address),
    uint16(from.port),
    uint16(to.port),
  ]);
  return Buffer.concat([SIGNATURE, Buffer.of(VERSION_2_PROXY, TCP_OVER[family]), uint16(ends.length), ends]);
}

function uint16(value: number): Buffer {
  return Buffer.of(value >> 8, value & 0xff);
}
