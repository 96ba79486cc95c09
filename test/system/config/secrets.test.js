// The slips in lines with a secret that a file survives, in the built program and all that it puts out.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import t from 'tap';
import { parsePoolUrl } from '#src/pools/public/pool-url.js';
import { runDaemon } from '#support/daemon.js';
import { readCf } from '#support/ldirectord-cf.js';
import { BALLAST, freePort, run, start, temporaryFolder } from '#support/process.js';
import { SECRET, SECRET_LINES, showsSecret, slipsOf } from '#support/secret-lines.js';
import { waitFor } from '#support/wait.js';

const SERVICES_PER_LINE = 5;

/** A slip can also change a host or a port, or make another command, and those must never be tried. */
function isHarmless({ servers, pool, alerts }) {
  const location = pool && parsePoolUrl(pool.source.url);
  const origins = [
    ...servers.map(({ address, port }) => `http://${address}:${port}`),
    ...servers.flatMap(({ checks = [] }) => checks.flatMap(({ probe }) => probe.requests[0].origin ?? [])),
    ...(location ? (location.endpoints ?? [location.url.origin]) : []),
  ];
  return (
    origins.every((origin) => /^http:\/\/(127\.0\.0\.[12]|localhost):9$/.test(origin)) &&
    location?.endpoints?.length !== 0 &&
    alerts.email === undefined &&
    /^\/x[ \w=-]*$/.test(alerts.fallbackCommand ?? '/x')
  );
}

async function survivors() {
  const chosen = [];
  for (const [around, ...lines] of SECRET_LINES.ldirectord) {
    for (const line of lines) {
      const texts = [];
      for (const text of [...slipsOf(around, line)].filter((_, index) => index % 7 === 0)) {
        const { value } = await readCf(text, { masqOnly: true });
        if (value?.services.every(isHarmless)) texts.push(text);
      }
      chosen.push(...texts.filter((_, index) => index % Math.ceil(texts.length / SERVICES_PER_LINE) === 0));
    }
  }
  return chosen;
}

/** Accepts every mail, and keeps the bytes. */
async function serveMail(t) {
  const mail = { text: '' };
  const server = createServer((socket) => {
    let inBody = false;
    socket.setEncoding('utf8').write('220 mail\r\n');
    socket.on('error', () => {});
    socket.on('data', (text) => {
      mail.text += text;
      if (inBody && !mail.text.endsWith('\r\n.\r\n')) return;
      inBody = !inBody && text.startsWith('DATA');
      socket.write(inBody ? '354 go on\r\n' : '250 ok\r\n');
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => void server.close());
  return Object.assign(mail, { port: server.address().port });
}

t.test('no output shows a secret', async (t) => {
  const [folder, mail, web] = [temporaryFolder(t), await serveMail(t), `127.0.0.1:${await freePort()}`];
  const [monitor, settings] = [join(folder, 'monitor'), join(folder, 'ballast.conf')];
  fs.writeFileSync(settings, `[webhook]\nurl = http://u:${SECRET}@127.0.0.1:9/${SECRET}\n`);
  const port = await freePort();
  const services = (await survivors()).map(
    (text, index) =>
      `${text.replace('127.0.0.1:8080', `127.0.1.${index + 1}:${port}`)}\tmonitorfile=${monitor}\n`,
  );
  t.ok(services.length > 40);
  const globals = `checkinterval=1\nnegotiatetimeout=1\nemailalert=a@example.org\nsmtp=127.0.0.1:${mail.port}\n`;
  const args = ['--dataplane', 'proxy', '--settings', settings, '--listen', web, '--verbose'];
  const daemon = await runDaemon(t, globals + services.join(''), { folder, args });
  const events = start(t, [...BALLAST, 'events', '--json', '--state-dir', daemon.stateDir]);
  await daemon.reload();
  await waitFor('a mail', () => /Subject:/.test(mail.text));

  const outputs = {};
  for (const command of ['check', 'plan', 'probe']) {
    outputs[command] = (await run([...BALLAST, command, daemon.path, '--settings', settings])).output;
  }
  for (const command of ['status', 'status --json', 'doctor']) {
    outputs[command] = (
      await run([...BALLAST, ...command.split(' '), '--state-dir', daemon.stateDir])
    ).output;
  }
  for (const path of ['/metrics', '/alerts', '/pools', '/readyz']) {
    outputs[path] = await (await fetch(`http://${web}${path}`)).text();
  }
  await waitFor('an event', async () => events.output || void (await daemon.reload()));
  await daemon.stop();
  outputs.events = events.output;
  Object.assign(outputs, {
    log: daemon.output,
    mail: mail.text,
    monitorfile: fs.readFileSync(monitor, 'utf8'),
  });
  for (const [name, text] of Object.entries(outputs)) {
    t.ok(text, `${name} says something`);
    t.strictSame(text.split('\n').filter(showsSecret).slice(0, 3), [], name);
  }
});
