import type { CheckResult } from '../model/check.js';
import { encodeText, readable } from '../util/decode.js';
import { ModuleLoadError } from '../util/load-module.js';
import { errorCode, errorMessage, excerpt } from '../util/text.js';
import { describeTlsError } from './tls-errors.js';

/** The outcome of one attempt. The director adds these up to a verdict of up or down. */
export type ProbeResult = Pick<CheckResult, 'outcome' | 'reason' | 'weight'>;

export const pass = (reason: string): ProbeResult => ({ outcome: 'pass', reason });
export const fail = (reason: string): ProbeResult => ({ outcome: 'fail', reason });
export const inconclusive = (reason: string): ProbeResult => ({ outcome: 'inconclusive', reason });

/** Throwing this ends the attempt with the given result. */
export class CheckError extends Error {
  constructor(readonly result: ProbeResult) {
    super(result.reason);
  }
}

/** The server is at fault. */
export const serverFailure = (reason: string): CheckError => new CheckError(fail(reason));
/** The director is at fault. */
export const localFailure = (reason: string): CheckError => new CheckError(inconclusive(reason));

/** No check reads more than this of a body, a file or a conversation. */
export const LONGEST_REPLY_BYTES = 1024 * 1024;
/** Up to this much is read and discarded, so that the server gets no broken pipe. */
export const MOST_DRAINED_BYTES = 16 * 1024 * 1024;

const LONGEST_QUOTE = 120;

const BY_ERRNO: Readonly<Record<string, ProbeResult>> = {
  ECONNREFUSED: fail('connection refused'),
  ECONNRESET: fail('connection reset'),
  EPIPE: fail('connection reset'),
  ETIMEDOUT: fail('connection timed out'),
  EHOSTUNREACH: fail('no route to host'),
  EHOSTDOWN: fail('host is down'),
  // Without a route, clients' packets do not get there either.
  ENETUNREACH: fail('network is unreachable'),
  EACCES: fail('connection prohibited'),
  EMFILE: inconclusive('the director has no file descriptor left'),
  ENFILE: inconclusive("the director's system has no file descriptor left"),
  ENOMEM: inconclusive('the director is out of memory'),
  ENOBUFS: inconclusive('the director has no buffer space, or its neighbour table is full'),
  ENOSPC: inconclusive('the director may watch no more sockets'),
  EAGAIN: inconclusive('the director is short of processes or ports'),
  EADDRNOTAVAIL: inconclusive('the director has no free source address and port'),
  EADDRINUSE: inconclusive('the director has no free source port'),
  EAFNOSUPPORT: inconclusive('the director does not have this address family'),
  EPROTONOSUPPORT: inconclusive('the director does not have this protocol; for SCTP, try "modprobe sctp"'),
  EPERM: inconclusive("the director's firewall or security policy forbids the check"),
};

export function resultOfErrno(code: string): ProbeResult {
  return BY_ERRNO[code] ?? fail(`socket error ${code}`);
}

/** `secrets` are kept out of the reason, as a server or a driver may repeat them. */
export function resultOfError(error: unknown, secrets: readonly string[] = []): ProbeResult {
  if (error instanceof CheckError) return error.result;
  if (error instanceof ModuleLoadError) return inconclusive(error.message);
  const code = errorCode(error) ?? '';
  // In TLS 1.3, a server refuses a client certificate only after the handshake.
  if (code.startsWith('ERR_SSL_')) return fail(`TLS failed: ${quote(describeTlsError(error))}`);
  return BY_ERRNO[code] ?? fail(quote(errorMessage(error), secrets));
}

/** Text from a server, shortened and escaped for use in a reason. */
export function quote(text: string, secrets: readonly string[] = [], longest = LONGEST_QUOTE): string {
  // Replies are read as Latin-1, so a secret may also come back as its bytes.
  const forms = secrets.filter(Boolean).flatMap((secret) => {
    const bytes = encodeText(secret);
    const letters = readable(secret);
    return [
      secret,
      letters,
      bytes.toString('latin1'),
      bytes.toString(),
      Buffer.from(letters).toString('latin1'),
    ];
  });
  const said = forms.reduce((rest, form) => rest.replaceAll(form, '***'), text).trim();
  return excerpt(said.slice(0, longest + 1).replace(/\p{Cc}/gu, '.'), longest);
}
