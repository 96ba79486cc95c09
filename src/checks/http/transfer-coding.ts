import { constants, unzipSync } from 'node:zlib';
import { LONGEST_REPLY_BYTES } from '../result.js';
import type { HttpReply } from './fetcher.js';

/** Undoes `Transfer-Encoding: gzip` or `deflate`, as ldirectord does. Like it, this leaves `Content-Encoding` alone. */
export function decodedBody({ body, transferEncoding }: HttpReply): string {
  if (!/gzip|deflate/.test(transferEncoding)) return body.text;
  try {
    const options = { maxOutputLength: LONGEST_REPLY_BYTES, finishFlush: constants.Z_SYNC_FLUSH };
    return unzipSync(Buffer.from(body.text, 'latin1'), options).toString('latin1');
  } catch {
    return body.text;
  }
}
