import { bytesToAddress, familyOf } from '../../../model/address.js';
import { withHostBits } from '../../../model/prefix.js';
import { SCOPES } from '../../../model/routing.js';
import { excerpt } from '../../../util/text.js';
import type { VirtualAddress } from '../../../vrrp/public/config.js';
import { LARGEST_UNSIGNED } from '../context.js';
import type { Statement } from '../tree.js';
import { isLinkName, type EntryWords } from './entry-words.js';

const LACKING = new Set(['peer', 'home', 'mngtmpaddr', 'autojoin', 'use_vmac', 'track_group']);

/** An entry of `virtual_ipaddress`, before its instance's interface is known. */
export interface AddressEntry extends Omit<VirtualAddress, 'link'> {
  readonly link: string | undefined;
  readonly isTracked: boolean;
  readonly statement: Statement;
}

export function readAddress(words: EntryWords): AddressEntry | undefined {
  const prefix = words.prefix();
  const isIpv4 = familyOf(prefix.address) === 4;
  let entry: AddressEntry = {
    ...prefix,
    link: undefined,
    isTracked: true,
    statement: words.entry,
    // A single IPv6 address is deprecated, so that it is not chosen as a source.
    preferredSeconds: prefix.prefixLength === 128 ? 0 : undefined,
  };
  for (let word; (word = words.next()) !== undefined;) {
    if (LACKING.has(word)) return words.lacking(`the option ${word} of an address`);
    if (word.startsWith('//')) break;
    entry = { ...entry, ...readOption(word, words, entry, isIpv4) };
  }
  return entry;
}

function readOption(
  word: string,
  words: EntryWords,
  entry: AddressEntry,
  isIpv4: boolean,
): Partial<AddressEntry> {
  switch (word) {
    case 'dev':
      return { link: words.link() };
    case 'scope':
      return { scope: words.number(255, SCOPES) };
    case 'brd':
    case 'broadcast':
      return isIpv4
        ? { broadcast: readBroadcast(words, entry) }
        : words.reject('IPv6 has no broadcast address');
    case 'label': {
      const label = words.value();
      if (!isIpv4) words.reject('an IPv6 address cannot have a label');
      return isLinkName(label) ? { label } : words.reject('a label has at most 15 characters');
    }
    case 'preferred_lft':
      return { preferredSeconds: words.skip('forever') ? undefined : words.number(LARGEST_UNSIGNED) };
    case 'noprefixroute':
      return { noPrefixRoute: true };
    case 'no_track':
      return { isTracked: false };
    case '-nodad':
      words.warn('-nodad has no effect in Ballast');
      return {};
    default:
      words.warn(`as in keepalived, "${excerpt(word, 60)}" is dropped; a line holds one address`);
      return {};
  }
}

function readBroadcast(words: EntryWords, { address, prefixLength }: AddressEntry): string | undefined {
  if (words.skip('-')) return undefined;
  if (!words.skip('+')) return words.address();
  return prefixLength > 30 ? undefined : bytesToAddress(withHostBits(address, prefixLength, true));
}
