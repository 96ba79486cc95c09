import type { Socket } from 'node:net';
import { Client, ResultCodeError } from 'ldapts';
import type { ServiceProbe } from '../../model/probe.js';
import { dial } from '../dial.js';
import { DriverStream } from '../driver-stream.js';
import { matches, mismatch } from '../matcher.js';
import { stateless } from '../prober.js';
import { fail, failure, pass } from '../verdict.js';

/** Asks for no attributes (RFC 4511, 4.5.1.8). */
const NO_ATTRIBUTES = '1.1';

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const { login, password, request, receive } = probe;
  const stream = new DriverStream(await dial(attempt, probe));
  // The URL is only a name: the connection is made, and TLS is in place.
  const client = new Client({ url: 'ldap://server', createConnection: () => stream as unknown as Socket });
  const step = <Result>(name: string, asked: Promise<Result>): Promise<Result> => {
    attempt.awaiting = `the reply to the ${name}`;
    return asked.catch((error: unknown) => {
      if (!(error instanceof ResultCodeError))
        throw stream.breakage ?? failure(`malformed reply to the ${name}`);
      const words = error.name
        .replace(/Error$/, '')
        .replace(/(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, ' ');
      throw failure(`${name} failed: ${words.toLowerCase()} (${error.code})`);
    });
  };
  await step('bind', login && password ? client.bind(login, password) : client.bind('', ''));
  const { searchEntries } = await step(
    'search',
    client.search(request, { scope: 'base', attributes: [NO_ATTRIBUTES] }),
  );
  const [entry] = searchEntries;
  let verdict = pass('entry found');
  if (!entry || searchEntries.length > 1)
    verdict = fail(`the search found ${searchEntries.length} entries, not one`);
  else if (receive && !(await matches(attempt, receive, Buffer.from(entry.dn).toString('latin1')))) {
    verdict = fail(mismatch(`the DN ${attempt.quote(entry.dn)}`, receive));
  }
  attempt.settle(verdict);
  await client.unbind();
  return verdict;
});
