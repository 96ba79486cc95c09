// What `virtual_server` and `virtual_server_group` name.
import {
  addressToBytes,
  bytesToAddress,
  familyOf,
  parseAddress,
  type Endpoint,
  type Family,
} from '../../model/address.js';
import { excerpt } from '../../util/text.js';
import { readPort, withoutTail } from './block.js';
import { LARGEST_UNSIGNED, type ParseContext } from './context.js';
import { StopReading } from './findings.js';
import { readEndpoint } from './servers.js';
import type { Statement } from './tree.js';

/** A service without its protocol. A mark has a family only if its line in a group gives one. */
export type Head = Endpoint | { readonly mark: number; readonly family: Family | undefined };

const LARGEST_GROUP = 10_000;

export function readHeads(statement: Statement, context: ParseContext): Head[] {
  const [kind, name = ''] = statement.values;
  if (kind === 'fwmark') return readMark(statement, name, undefined, context);
  if (kind !== 'group') return [readEndpoint(statement, context) ?? []].flat();
  const group = context.groups.get(name);
  if (!group)
    context.findings.error(
      statement,
      `there is no virtual_server_group "${excerpt(name, 40)}", so keepalived would lose these servers`,
    );
  else if (group.children.length === 0)
    context.findings.warning(statement, 'its group is empty, so it gives no service');
  const heads: Head[] = [];
  for (const entry of group?.children ?? []) {
    heads.push(...readGroupEntry(entry, context));
    if (heads.length > LARGEST_GROUP)
      throw new StopReading(entry, `a group may have at most ${LARGEST_GROUP} services`);
  }
  return heads;
}

export function familyNamed(word: string | undefined): Family | undefined {
  return word === 'inet' ? 4 : word === 'inet6' ? 6 : undefined;
}

function readMark(
  statement: Statement,
  word: string,
  family: Family | undefined,
  { findings }: ParseContext,
): Head[] {
  const digits = withoutTail(word, statement, findings);
  const mark = /^\d+$/.test(digits) ? Number(digits) : 0;
  if (mark >= 1 && mark <= LARGEST_UNSIGNED) return [{ mark, family }];
  findings.error(
    statement,
    `fwmark must be a decimal number from 1 to ${LARGEST_UNSIGNED}, not "${excerpt(word, 40)}"`,
  );
  return [];
}

function readGroupEntry(entry: Statement, context: ParseContext): Head[] {
  const { keyword, values } = entry;
  if (keyword === 'fwmark') return readMark(entry, values[0] ?? '', familyNamed(values[1]), context);
  const addresses = addressesOf(keyword);
  const port = readPort(withoutTail(values[0] ?? '0', entry, context.findings));
  if (addresses && port !== undefined) return addresses.map((address) => ({ address, port }));
  context.findings.error(
    entry,
    `keepalived would lose this service: write ADDRESS PORT, FIRST-LAST PORT or fwmark N, not "${excerpt(entry.text, 60)}"`,
  );
  return [];
}

/** `A`, `A-LAST`, `A-B` or `A/BITS`. It stops one past the limit. */
function addressesOf(text: string): string[] | undefined {
  const [, written = '', separator, end = ''] = /^([^/-]*)(?:([/-])(.*))?$/.exec(text) ?? [];
  const first = parseAddress(written);
  if (first === undefined || separator === undefined) return first === undefined ? undefined : [first];
  const bits = familyOf(first) === 4 ? 32 : 128;
  const numberOf = (address: string): bigint => BigInt(`0x${addressToBytes(address).toString('hex')}`);
  const from = numberOf(first);
  let to = -1n;
  if (separator === '-') {
    const last = parseAddress(end) ?? parseAddress(first.replace(/[^.:]*$/, () => end));
    if (last !== undefined && familyOf(last) === familyOf(first)) to = numberOf(last);
  } else if (/^\d{1,3}$/.test(end) && Number(end) <= bits) {
    const size = 1n << BigInt(bits - Number(end));
    if (from % size === 0n) to = from + size - 1n;
  }
  if (to < from) return undefined;
  return Array.from({ length: Math.min(Number(to - from), LARGEST_GROUP) + 1 }, (_, offset) =>
    bytesToAddress(Buffer.from((from + BigInt(offset)).toString(16).padStart(bits / 4, '0'), 'hex')),
  );
}
