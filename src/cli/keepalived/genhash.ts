import { createHash } from 'node:crypto';
import { formatEndpoint } from '../../model/address.js';
import { HttpClient } from '../../util/http-client.js';
import { parseUrl } from '../../util/text.js';
import { newCommand, Option, parseAndRun } from '../arguments.js';

const LARGEST_BODY_BYTES = 256 * 1024 * 1024;

interface GenhashFlags {
  readonly useSsl?: boolean;
  readonly server: string;
  readonly port: string;
  readonly url: string;
  readonly useVirtualhost?: string;
  readonly timeout: string;
}

/** `keepalived --genhash`: prints the value that `digest` needs for a page. */
export function main(args: string[]): Promise<number> {
  const command = newCommand(
    'keepalived --genhash',
    'Print the MD5 digest of a page, for "digest" in HTTP_GET and SSL_GET.',
  )
    .requiredOption('-s, --server <address>', 'the real server')
    .requiredOption('-p, --port <port>', 'its port')
    .requiredOption('-u, --url <path>', 'the page')
    .option('-S, --use-ssl', 'use TLS, without verifying the certificate')
    .option('-V, --use-virtualhost <host>', 'the Host header, and the server name for TLS')
    .option('-t, --timeout <seconds>', 'how long to wait', '5');
  // The digest is that of the body, which none of these changes.
  for (const flags of ['-I, --use-sni', '-v, --verbose', '-P, --protocol <version>'])
    command.addOption(new Option(flags).hideHelp());
  return parseAndRun(command, args, async () => {
    const { useSsl, server, port, url: path, useVirtualhost, timeout } = command.opts<GenhashFlags>();
    const origin = `${useSsl ? 'https' : 'http'}://${formatEndpoint({ address: server, port: Number(port) })}`;
    const url = parseUrl(`${origin}${path.startsWith('/') ? '' : '/'}${path}`);
    if (!url || !(Number(timeout) > 0)) throw new Error('the server, the port or the timeout is not valid');
    const client = new HttpClient({ tls: { rejectUnauthorized: false } });
    try {
      const { body } = await client.request({
        url,
        method: 'GET',
        headers: { host: useVirtualhost, 'user-agent': 'KeepAliveClient' },
        largestResponseBytes: LARGEST_BODY_BYTES,
        signal: AbortSignal.timeout(Math.ceil(Number(timeout) * 1000)),
      });
      process.stdout.write(`${createHash('md5').update(body).digest('hex')}\n`);
      return 0;
    } finally {
      client.close();
    }
  });
}
