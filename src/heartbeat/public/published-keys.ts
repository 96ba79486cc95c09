import type { AuthKey } from './ha-files.js';

/** In lower case. */
const PUBLISHED = new Set([
  // Ballast's sample and manual.
  'replace-this-with-a-random-key',
  'the-old-key',
  'the-new-key',
  // Heartbeat's sample.
  'hi!',
  'hello!',
  // Guides that many clusters were set up from.
  'testlinuz',
  'somerandomstring',
]);
/** Heartbeat's manual makes a key with `openssl md5`, which prints this before the digest. Only the first word counts. */
const OPENSSL_LABEL = /^[\w-]*\(stdin\)=$/;

/** Whether anybody can look the key up. */
export function isPublished({ secret }: AuthKey): boolean {
  const text = Buffer.from(secret).toString('latin1').toLowerCase();
  return PUBLISHED.has(text) || OPENSSL_LABEL.test(text);
}
