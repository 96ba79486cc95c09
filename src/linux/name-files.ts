import { readFileSync, statSync } from 'node:fs';
import { parseAddress } from '../model/address.js';
import type { Clock } from '../util/clock.js';

const LOOK_AGAIN_MS = 1000;

/** A small local file, parsed again when it has changed. A missing one reads as empty. */
export class SystemFile<Value> {
  private loaded: { stamp: string; value: Value } | undefined;
  private lookedAt = 0;

  constructor(
    private readonly path: string,
    private readonly clock: Clock,
    private readonly parse: (text: string) => Value,
  ) {}

  get current(): Value {
    if (this.loaded && this.clock.now() - this.lookedAt < LOOK_AGAIN_MS) return this.loaded.value;
    this.lookedAt = this.clock.now();
    try {
      const { ino, size, ctimeNs } = statSync(this.path, { bigint: true });
      const stamp = [ino, size, ctimeNs].join(' ');
      if (stamp !== this.loaded?.stamp)
        this.loaded = { stamp, value: this.parse(readFileSync(this.path, 'utf8')) };
    } catch {
      this.loaded ??= { stamp: 'missing', value: this.parse('') };
    }
    return this.loaded.value;
  }
}

export interface Hosts {
  /** By name in lower case. */
  readonly addressesOf: ReadonlyMap<string, readonly string[]>;
  readonly namesOf: ReadonlyMap<string, readonly string[]>;
}

/** Reads the format of hosts(5). */
export function parseHosts(text: string): Hosts {
  const addressesOf = new Map<string, string[]>();
  const namesOf = new Map<string, string[]>();
  const add = (index: Map<string, string[]>, key: string, value: string): void => {
    const values = index.get(key);
    if (values) values.push(value);
    else index.set(key, [value]);
  };
  for (const line of text.split('\n')) {
    const [first = '', ...names] = line.replace(/#.*/s, '').trim().split(/\s+/);
    const address = parseAddress(first);
    if (address === undefined) continue;
    for (const name of names) {
      add(addressesOf, name.toLowerCase().replace(/\.$/, ''), address);
      add(namesOf, address, name);
    }
  }
  return { addressesOf, namesOf };
}

/** What the `hosts` line of nsswitch.conf(5) adds to the usual `files dns`. */
export interface HostSources {
  readonly dnsBeforeFiles: boolean;
  /** It names a module, such as `myhostname` or `ldap`, that only the C library can ask. */
  readonly hasOthers: boolean;
}

export function parseHostSources(text: string): HostSources {
  const line = text.split('\n').findLast((each) => /^\s*hosts\s*:/.test(each)) ?? '';
  const sources: string[] = line.replace(/#.*|\[[^[\]]*\]|^[^:]*:/gs, ' ').match(/\S+/g) ?? [];
  return {
    dnsBeforeFiles: sources.find((source) => source === 'files' || source === 'dns') === 'dns',
    hasOthers: sources.some((source) => source !== 'files' && source !== 'dns'),
  };
}
