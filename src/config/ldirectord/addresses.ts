import { familyOf, parseAddress, type Family } from '../../model/address.js';
import type { ConfigEnvironment } from '../../model/config.js';
import { errorMessage, excerpt } from '../../util/text.js';
import { InvalidValue } from './findings.js';
import type { Statement } from './statements.js';

const LOOKUPS_AT_ONCE = 32;
const HOST_AND_PORT = /^(\[[^\]]*\]|[^:[\]]+)(?::([^:]*))?$/;

/** A canonical address, or a name that is still to be resolved. */
export interface Host {
  readonly text: string;
  readonly isName: boolean;
}

/** A host as a line names it. The port is a number or a name from /etc/services. */
export interface HostAndPort {
  readonly host: Host;
  readonly port: string | undefined;
}

/** `real6`, `virtual6` and `fallback6` take IPv6, and the others IPv4. */
export function familyOfKey(key: string): Family {
  return key.endsWith('6') ? 6 : 4;
}

export function keyForFamily(key: string, family: Family): string {
  return key.replace(/6?$/, family === 6 ? '6' : '');
}

export function readTarget(text: string, statement: Statement): HostAndPort {
  const [, host, port] = HOST_AND_PORT.exec(text) ?? [];
  if (host !== undefined) return { host: readHost(host, statement), port };
  if (text.includes('://')) throw new InvalidValue(`${statement.key} takes HOST:PORT, not a URL`);
  const hint = /^[\da-f]*:[\da-f]*:/i.test(text)
    ? '; write an IPv6 address in brackets: [2001:db8::1]:80'
    : '';
  throw new InvalidValue(`"${excerpt(text)}" is not HOST:PORT${hint}`);
}

export function readHost(text: string, { key }: Statement): Host {
  const address = parseAddress(text[0] === '[' ? text.slice(1, -1) : text) ?? withoutPadding(text);
  if (address !== undefined) {
    const family = familyOf(address);
    if (family === familyOfKey(key)) return { text: address, isName: false };
    throw new InvalidValue(`${text} is an IPv${family} address, which needs ${keyForFamily(key, family)}=`);
  }
  if (/^[\d.]+\d[-\u2013][\d.]+$/.test(text))
    throw new InvalidValue('write a range as FIRST->LAST, with both in full');
  if (/^(?:\d+\.){3}\d+$/.test(text) && /\b0\d/.test(text)) {
    throw new InvalidValue(`${excerpt(text)} could be octal or decimal; remove the leading zeros`);
  }
  if (/^[\d.]+$|^\[|^(?:\d+\.){3}\w*$/.test(text))
    throw new InvalidValue(`${excerpt(text)} is not a valid IP address`);
  if (!/^\w[\w.+-]{0,252}$/.test(text))
    throw new InvalidValue(`"${excerpt(text)}" is not an address or a host name`);
  return { text, isName: true };
}

/** Zeros before a digit below 8 mean the same in octal and in decimal. */
function withoutPadding(text: string): string | undefined {
  return /^[\d.]{7,15}$/.test(text) ? parseAddress(text.replace(/\b0+([0-7])\b/g, '$1')) : undefined;
}

export function portNumber(text: string, environment: ConfigEnvironment): number {
  if (/^\d+$/.test(text)) {
    if (Number(text) <= 65535) return Number(text);
    throw new InvalidValue(`port ${excerpt(text)} is out of range; the highest is 65535`);
  }
  if (text === '') throw new InvalidValue('the port after ":" is missing');
  const port = environment.servicePort(text);
  if (port !== undefined) return port;
  throw new InvalidValue(`port "${excerpt(text)}" is neither a number nor a name in /etc/services`);
}

/** The host names of one file. Each is looked up once, and many at a time. */
export class HostNames {
  private readonly wanted = new Map<string, { name: string; family: Family }>();
  private readonly found = new Map<string, string | InvalidValue>();

  want({ text, isName }: Host, family: Family): void {
    if (isName) this.wanted.set(`${family} ${text}`, { name: text, family });
  }

  async lookUp({ resolver }: ConfigEnvironment): Promise<void> {
    const queue = this.wanted.entries();
    const work = async (): Promise<void> => {
      for (const [key, { name, family }] of queue) {
        try {
          const [first] = (await resolver.resolve(name, family)).addresses;
          if (first !== undefined) this.found.set(key, first);
        } catch (error) {
          this.found.set(
            key,
            new InvalidValue(`cannot resolve ${name} to IPv${family}: ${errorMessage(error)}`),
          );
        }
      }
    };
    await Promise.all(Array.from({ length: LOOKUPS_AT_ONCE }, work));
  }

  addressOf({ text, isName }: Host, family: Family): string {
    if (!isName) return text;
    const found =
      this.found.get(`${family} ${text}`) ?? new InvalidValue(`${text} has no IPv${family} address`);
    if (typeof found !== 'string') throw found;
    return found;
  }
}
