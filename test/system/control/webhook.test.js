// A webhook over HTTPS, with an authority of the site's own.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import t from 'tap';
import { makeAuthority } from '#support/certificates.js';
import { runDaemon } from '#support/daemon.js';
import { freePort, temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

t.test('only a webhook whose certificate is trusted gets the alerts', async (t) => {
  const { ca, cert, key } = await (await makeAuthority(t)).issue('chat');
  const paths = new Set();
  const server = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (request, response) => {
    paths.add(request.url);
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close().closeAllConnections());
  const url = `https://127.0.0.1:${server.address().port}`;
  const settings = join(temporaryFolder(t), 'ballast.conf');
  writeFileSync(
    settings,
    `[webhook a]\nurl = ${url}/trusted\nca-file = ${ca}\n[webhook b]\nurl = ${url}/unknown\n`,
  );
  const config = `virtual=127.0.0.1:${await freePort()}\n\treal=127.0.0.1:1 masq\n\tchecktype=on\n`;
  const daemon = await runDaemon(t, config, { args: ['--dataplane', 'proxy', '--settings', settings] });
  await daemon.printed(/certificate/);
  await waitFor('a call', () => paths.size > 0);
  t.strictSame([...paths], ['/trusted']);
});
