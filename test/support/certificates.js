import { join } from 'node:path';
import { mustRun, temporaryFolder } from './process.js';

/** A new authority. `issue` gives the paths `{ ca, cert, key }` for a name and an address. */
export async function makeAuthority(t) {
  const folder = temporaryFolder(t);
  const create = async (name, ...more) => {
    const [cert, key] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
    await mustRun([
      ...['openssl', 'req', '-x509', '-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'],
      ...['-days', '2', '-subj', `/CN=${name}`, '-out', cert, '-keyout', key, ...more],
    ]);
    return { cert, key };
  };
  const authority = await create('authority');
  const issue = async (name, address = '127.0.0.1') => ({
    ca: authority.cert,
    ...(await create(
      name,
      ...['-CA', authority.cert, '-CAkey', authority.key, '-addext', 'basicConstraints=CA:FALSE'],
      ...['-addext', `subjectAltName=DNS:${name},IP:${address}`],
    )),
  });
  return { ca: authority.cert, issue };
}
