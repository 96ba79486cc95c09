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

export interface SearchRules {
  readonly domains: readonly string[];
  /** A name with at least this many dots is first tried as it stands. */
  readonly ndots: number;
}

/** Reads `search`, `domain` and `options ndots:N` of resolv.conf(5). */
export function parseSearchRules(text: string): SearchRules {
  let domains: string[] = [];
  let ndots = 1;
  for (const line of text.split('\n')) {
    const [keyword, ...words] = line
      .replace(/[#;].*/s, '')
      .trim()
      .split(/\s+/);
    if (keyword === 'search' || keyword === 'domain') domains = words.filter((word) => word !== '.');
    if (keyword === 'options') ndots = Number(/\bndots:(\d+)/.exec(words.join(' '))?.[1] ?? ndots);
  }
  return { domains, ndots };
}

/** The names to ask for, in the C library's order. */
export function candidateNames(name: string, { domains, ndots }: SearchRules): string[] {
  if (name.endsWith('.')) return [name];
  const searched = domains.map((domain) => `${name}.${domain}`);
  return name.split('.').length > ndots ? [name, ...searched] : [...searched, name];
}
