// Pools in real files and behind a real HTTP server. test/system/pools has etcd and TLS.
import { once } from 'node:events';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { systemClock } from '#src/linux/clock.js';
import { createResolver } from '#src/pools/resolver.js';
import { replaceFile } from '#support/daemon.js';
import { serveZone } from '#support/name-server.js';
import { followPool, poolLines, weightsOf } from '#support/pools.js';
import { temporaryFolder } from '#support/process.js';
import { eventually, waitFor } from '#support/wait.js';

const [A, B, C] = ['192.0.2.1', '192.0.2.2', '192.0.2.3'];
const BOTH = { [A]: 1, [B]: 2 };
t.jobs = 10;

function poolFile(t, weights) {
  const folder = temporaryFolder(t);
  const path = join(folder, 'pool');
  fs.writeFileSync(path, poolLines(weights));
  return { path, url: `file://${path}`, stateDir: join(folder, 'state') };
}

async function serve(t, answer) {
  const server = createServer((request, response) => answer(request, response)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

t.test('follows a file however it is saved', async (t) => {
  const { path, url } = poolFile(t, BOTH);
  const pool = followPool(t, url);
  await pool.becomes('at the start', BOTH);
  const { atime, mtime } = fs.statSync(path);
  fs.writeFileSync(path, poolLines({ [A]: 3, [B]: 2 }));
  fs.utimesSync(path, atime, mtime);
  await pool.becomes('in place, with the same size and time', { [A]: 3, [B]: 2 });
  replaceFile(path, poolLines({ [A]: -3, [C]: 1 }));
  await pool.becomes('renamed over', { [A]: -3, [C]: 1 });
  t.equal(pool.log.lines.at(-1), `info: ${url}: ${A} disabled, ${C} added, ${B} removed`);
  replaceFile(path, "{ 'empty': True }\n");
  await pool.becomes('emptied on purpose', {});
});

t.test('a bad file loses nothing, and is reported with the age of the pool', async (t) => {
  const { path, url } = poolFile(t, BOTH);
  const whole = poolLines(BOTH);
  const pool = followPool(t, url);
  await pool.becomes('at the start', BOTH);
  for (const [damage, problem] of [
    [() => replaceFile(path, ''), /lists no server/],
    [() => replaceFile(path, whole.slice(0, whole.indexOf('\n'))), /looks cut off/],
    [() => fs.truncateSync(path, 17 * 2 ** 20), /larger than the limit/],
    [() => fs.rmSync(path), /no such file/],
  ]) {
    damage();
    await pool.complains(problem);
    t.match(pool.log.lines.at(-1), /^error: .*; keeping the last good pool of 2 servers, confirmed \S+ ago$/);
  }
  replaceFile(path, whole.replace("'weight': 2", "'weight': two"));
  await pool.complains(/^line 2: two is not a value.*keeping 192.0.2.2 as before/);
  replaceFile(path, whole);
  await pool.recovers();
  t.equal(pool.delivered.length, 1);
});

t.test('a file that is still being written is not used', async (t) => {
  const { path, url } = poolFile(t, BOTH);
  const pool = followPool(t, url);
  await pool.becomes('at the start', BOTH);
  const writer = fs.openSync(path, 'w');
  fs.writeSync(writer, poolLines({ [A]: 1 }));
  await pool.complains(/still writing/);
  fs.writeSync(writer, poolLines({ [B]: 5 }));
  fs.closeSync(writer);
  await pool.becomes('once it is closed', { [A]: 1, [B]: 5 });
  t.equal(pool.delivered.length, 2);
});

t.test('a web server that gives half of the lines for a moment loses nothing', async (t) => {
  const whole = { ...BOTH, [C]: 3 };
  let text = poolLines(whole);
  const pool = followPool(t, `http://${await serve(t, (_, response) => response.end(text))}/pool`);
  await pool.becomes('at the start', whole);
  text = poolLines({ [A]: 1 });
  await waitFor('the wait', () => pool.log.lines.some((line) => line.includes('removes 2 of 3 servers')));
  text = poolLines({ ...whole, [C]: 4 });
  await pool.becomes('the rest has come', { ...whole, [C]: 4 });
  t.equal(pool.delivered.length, 2);
  text = poolLines({ [A]: 1 });
  await pool.becomes('a removal that stays', { [A]: 1 });
});

t.test('the guard holds a mass removal back', async (t) => {
  const { path, url } = poolFile(t, { ...BOTH, [C]: 3 });
  const pool = followPool(t, url, { guard: 0.5 });
  await pool.becomes('at the start', { ...BOTH, [C]: 3 });
  replaceFile(path, poolLines({ [A]: -1, [B]: -2, [C]: 3 }));
  await pool.complains(/takes out 2 of 3 servers/);
  replaceFile(path, poolLines({ [A]: -1, [B]: 2, [C]: 3 }));
  await pool.becomes('a smaller step', { [A]: -1, [B]: 2, [C]: 3 });
  t.equal(pool.delivered.length, 2);
});

t.test('HTTP asks conditionally, logs in, and survives every bad answer', async (t) => {
  let [text, fault, unchanged] = [poolLines(BOTH), undefined, 0];
  const authority = await serve(t, ({ url, headers }, response) => {
    const etag = `"${text.length}"`;
    if (headers.authorization !== `Basic ${btoa('me:hunter2')}`) response.writeHead(401).end();
    else if (url.startsWith('/old')) response.writeHead(302, { location: '/pool' }).end();
    else if (fault) fault(response);
    else if (headers['if-none-match'] === etag) response.writeHead(304).end(() => unchanged++);
    else response.writeHead(200, { etag }).end(text);
  });
  const pool = followPool(t, `http://me:hunter2@${authority}/old?token=hunter2`);
  await pool.becomes('at the start', BOTH);
  await waitFor('a conditional request', () => unchanged > 0);
  const cutOff = (response) =>
    response.writeHead(200, { 'content-length': 999 }).write(poolLines({ [A]: 1 }), () => response.destroy());
  for (const [answer, problem] of [
    [(response) => response.end('<html>Maintenance</html>'), /HTML/],
    [(response) => response.end(), /lists no server/],
    [(response) => response.writeHead(503).end(poolLines({ [C]: 1 })), /HTTP 503 Service Unavailable/],
    [cutOff, /cut off/],
    [
      (response) => response.writeHead(200, { 'content-length': 2 ** 30 }).write('#'),
      /larger than the limit/,
    ],
  ]) {
    fault = answer;
    await pool.complains(problem);
  }
  t.equal(pool.delivered.length, 1);
  [text, fault] = [poolLines({ [A]: 10 }), undefined];
  await pool.becomes('an edit', { [A]: 10 });
  t.notMatch(pool.log.lines.join(), /hunter2/);
});

t.test('HTTP sees a second edit within the second of Last-Modified', async (t) => {
  const date = new Date().toUTCString();
  let text = poolLines({ [A]: 1 });
  const authority = await serve(t, ({ headers }, response) => {
    if (headers['if-modified-since'] === date) response.writeHead(304).end();
    else response.writeHead(200, { date, 'last-modified': date }).end(text);
  });
  const pool = followPool(t, `http://${authority}/pool`);
  await pool.becomes('the first', { [A]: 1 });
  text = poolLines({ [A]: 2 });
  await pool.becomes('the second', { [A]: 2 });
});

t.test('names follow DNS, and a restart without the source or DNS still has the pool', async (t) => {
  const dns = await serveZone(t, { 'a.test': { A: [A], ttl: 1 } });
  const resolver = createResolver({ clock: systemClock, servers: [dns.endpoint], resolvConf: '/dev/null' });
  const { path, url, stateDir } = poolFile(t, { 'a.test': 1, 'b.test': -2 });
  const addresses = (pool, what, expected) =>
    eventually(t, what, () => pool.delivered.at(-1).map(({ address }) => address), expected);

  const first = followPool(t, url, { stateDir, resolver });
  await addresses(first, 'one name is unknown', [A, undefined]);
  await first.complains(/cannot resolve b.test: no such host/);
  dns.zone = { 'a.test': { A: [C], ttl: 1 }, 'b.test': { CNAME: 'c.test' }, 'c.test': { A: [B] } };
  await addresses(first, 'one moves, and the other appears', [C, B]);
  t.match(first.log.lines.join(), `a.test moved from ${A} to ${C}`);
  await first.sources.close();

  fs.rmSync(path);
  dns.failure = 'SERVFAIL';
  const second = followPool(t, url, { stateDir, resolver });
  await addresses(second, 'after the restart', [C, B]);
  t.strictSame(weightsOf(second.delivered[0]), { 'a.test': 1, 'b.test': -2 });
  t.equal(second.health().confirmedAt, first.health().confirmedAt, 'with its true age');
});

t.test('a saved pool is not used while the source answers, and a damaged one is set aside', async (t) => {
  const { path, url, stateDir } = poolFile(t, BOTH);
  const run = async (weights) => {
    replaceFile(path, poolLines(weights));
    const pool = followPool(t, url, { stateDir });
    await pool.becomes('the source counts', weights);
    await pool.sources.close();
    return pool;
  };
  await run(BOTH);
  t.equal((await run({ [C]: 1, [A]: 1 })).delivered.length, 1);
  const saved = join(stateDir, 'pools', fs.readdirSync(join(stateDir, 'pools'))[0]);
  t.hasStrict(JSON.parse(fs.readFileSync(saved)), { version: 1, data: { url, members: [{ address: C }] } });
  fs.writeFileSync(saved, '{"version": 1, "data": {"members": 3}}');
  t.match((await run(BOTH)).log.lines[0], /confirmedAt is not a number; it was kept as/);
});

t.test('a Latin-1 login is sent in the encoding that the server takes', async (t) => {
  for (const password of ['p\xe4ss', 'p\xc3\xa4ss']) {
    const authority = await serve(t, ({ headers }, response) =>
      response
        .writeHead(headers.authorization === `Basic ${btoa(`me:${password}`)}` ? 200 : 401)
        .end(poolLines(BOTH)),
    );
    await followPool(t, `http://me:p%e4ss@${authority}/pool`).becomes(password, BOTH);
  }
});

t.test('with neither source nor saved pool, nothing is handed out', async (t) => {
  const { path, url } = poolFile(t, {});
  const pool = followPool(t, url, { stateDir: path });
  await pool.complains(/lists no server/);
  t.match(pool.log.lines, [/there is no earlier pool, so the table stays as it is/]);
  t.strictSame(pool.delivered, []);
  replaceFile(path, poolLines(BOTH));
  await pool.becomes('a state folder that cannot be written does not stop it', BOTH);
  t.ok(await waitFor('the report', () => pool.log.lines.find((line) => line.includes('cannot save'))));
});
