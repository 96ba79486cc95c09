import ipaddr from 'ipaddr.js';

export type Family = 4 | 6;

/** An IP address in canonical text form (RFC 5952 for IPv6), without brackets, and a port. */
export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

// Leading zeros are refused: inet_aton reads them as octal, and people mean decimal.
const OCTET = '(?:25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)';
const DOTTED_QUAD = new RegExp(`^(?:${OCTET}\\.){3}${OCTET}$`);

/** The canonical form of an address, or undefined if the text is not one. */
export function parseAddress(text: string): string | undefined {
  if (DOTTED_QUAD.test(text)) return text;
  if (!/^[\da-f.]*:[\da-f:.]+$/i.test(text) || !ipaddr.IPv6.isValid(text)) return undefined;
  return ipaddr.IPv6.parse(text).toRFC5952String();
}

export function familyOf(address: string): Family {
  return address.includes(':') ? 6 : 4;
}

/** The prefix length that covers one address. */
export function hostPrefixLength(family: Family): number {
  return family === 4 ? 32 : 128;
}

/** The 4 or 16 bytes of a canonical address, in network order. */
export function addressToBytes(address: string): Buffer {
  return Buffer.from(
    familyOf(address) === 4 ? address.split('.').map(Number) : ipaddr.IPv6.parse(address).toByteArray(),
  );
}

export function bytesToAddress(bytes: Uint8Array): string {
  return bytes.length === 4 ? bytes.join('.') : new ipaddr.IPv6([...bytes]).toRFC5952String();
}

/** The name under which DNS has the address's PTR records. */
export function reverseName(address: string): string {
  const bytes = addressToBytes(address);
  return bytes.length === 4
    ? `${bytes.reverse().join('.')}.in-addr.arpa`
    : `${[...bytes.toString('hex')].reverse().join('.')}.ip6.arpa`;
}

/** An address as it is written before a port: IPv6 in brackets. */
export function bracketed(address: string): string {
  return familyOf(address) === 6 ? `[${address}]` : address;
}

export function formatEndpoint({ address, port }: Endpoint): string {
  return `${bracketed(address)}:${port}`;
}

/** Splits `host`, `host:port`, `[v6]`, `[v6]:port` or a bare IPv6 address. Names are not resolved. */
export function splitHostPort(text: string): { host: string; port: number | undefined } | undefined {
  const bare = parseAddress(text);
  if (bare !== undefined) return { host: bare, port: undefined };
  const match = /^(?:\[([^\]]+)\]|([^\s:[\]]+))(?::(\d{1,5}))?$/.exec(text);
  if (!match) return undefined;
  const host = match[1] ?? match[2] ?? '';
  const port = match[3] === undefined ? undefined : Number(match[3]);
  return port !== undefined && port > 65535 ? undefined : { host: parseAddress(host) ?? host, port };
}
