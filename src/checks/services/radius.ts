import { randomBytes } from 'node:crypto';
import { encodeText } from '../../util/decode.js';
import { exchangeDatagrams } from '../datagrams.js';
import { stateless } from '../prober.js';
import type { ServiceProbe } from '../public/probe.js';
import { fail, inconclusive, pass } from '../result.js';
import { decodeAnswer, encodeAccessRequest, LONGEST, NONCE_BYTES } from './radius-packets.js';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  if (
    encodeText(probe.login).length > LONGEST.login ||
    encodeText(probe.password).length > LONGEST.password
  ) {
    return inconclusive(
      `RADIUS takes a login of ${LONGEST.login} bytes and a password of ${LONGEST.password} at most`,
    );
  }
  const request = encodeAccessRequest(probe, randomBytes(NONCE_BYTES));
  const answer = exchangeDatagrams(attempt, {
    request: () => request,
    read: (datagram) => decodeAnswer(datagram, request, probe.secret),
    repeatable: true,
  });
  attempt.awaiting = 'a reply, which a wrong secret also prevents';
  const { name, authentic } = await answer;
  if (!authentic) return fail(`${name} signed with another secret`);
  return name === 'Access-Accept' ? pass(name) : fail(name);
});
