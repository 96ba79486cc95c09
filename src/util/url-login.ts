import { encodeText, percentDecoded } from './decode.js';

/** The Authorization header for the `user:password` of a URL, if it has one (RFC 7617). */
export function basicAuthorization({
  username,
  password,
}: Pick<URL, 'username' | 'password'>): string | undefined {
  if (username === '' && password === '') return undefined;
  return `Basic ${encodeText(percentDecoded(`${username}:${password}`)).toString('base64')}`;
}

/** A valid URL without its `user:password@`, and otherwise exactly as it was written. */
export function withoutLogin(url: string): string {
  return url.replace(/\/\/[^/?#]*@/, '//');
}
