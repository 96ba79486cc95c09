// Checks that are sent differently than Ballast 0.1 sent them, against servers that only take one of the two forms.
import t from 'tap';
import { openRunner, serveTcp, serviceProbe } from '#support/checks.js';
import { readCf, virtual } from '#support/ldirectord-cf.js';
import { waitFor } from '#support/wait.js';

const more = (list, count) => {
  const wanted = list.length + count;
  return waitFor(`${count} more`, () => list.length >= wanted);
};

t.test('a Latin-1 password is tried in both encodings, and the one that works is kept', async (t) => {
  const [LATIN1, UTF8] = ['p\xe4ss', 'p\xc3\xa4ss'];
  const heard = [];
  let password = UTF8;
  const server = await serveTcp(t, (socket) => {
    socket.write('+OK\r\n');
    socket.on('data', (bytes) => {
      const [command, word] = bytes.toString('latin1').trim().split(' ');
      if (command === 'PASS') heard.push(word);
      if (command === 'QUIT') socket.end('+OK\r\n');
      else socket.write(command === 'PASS' && word !== password ? '-ERR no\r\n' : '+OK 0 0\r\n');
    });
  });
  const runner = openRunner(t);
  const probe = serviceProbe('pop', { login: 'u', password: 'p\udce4ss' });
  const { seen } = runner.follow(probe, server, { intervalMs: 20 });
  await more(seen, 3);
  t.strictSame(heard.slice(0, 4), [LATIN1, UTF8, UTF8, UTF8]);
  t.match(runner.log.lines, [/^warn: pop check of .*takes the login in UTF-8/]);
  password = LATIN1;
  await more(seen, 3);
  t.match(runner.log.lines.at(-1), /resolved/);
  t.ok(seen.every((result) => result.startsWith('pass')));

  password = 'another';
  const from = heard.length;
  await more(seen, 12);
  t.match(seen.at(-1), /^fail/);
  t.equal(heard.slice(from, from + 11).filter((word) => word === UTF8).length, 1, 'retries are rare');
});

t.test("a virtual's URL with a login", async (t) => {
  const paths = [];
  let [health, others] = [401, 200];
  const server = await serveTcp(t, (socket) =>
    socket.once('data', (bytes) => {
      const [, path] = String(bytes).split(' ');
      const status = path !== '/health' ? others : String(bytes).includes(btoa('u:hush')) ? health : 401;
      paths.push(path);
      socket.end(`HTTP/1.1 ${status} X\r\nContent-Length: 0\r\n\r\n`);
    }),
  );
  const { value } = await readCf(
    virtual('127.0.0.1:80', 'real=127.0.0.1:80 masq', 'request="http://u:hush@www.example.test/health"'),
  );
  const [{ probe }] = value.services[0].checks;
  const runner = openRunner(t);
  const { seen } = runner.follow(probe, server, { intervalMs: 20 });
  const result = () => more(seen, 2).then(() => seen.at(-1));
  t.match(await result(), /^pass/, 'a server that passed the URL as a path still does');
  t.match(runner.log.lines, [/^warn: .*passes only with the whole URL as its path/]);
  health = 503;
  t.match(await result(), /^fail: 503/, 'unless the page says that it is not well');
  [health, others] = [401, 404];
  t.match(await result(), /^fail: 401/);
  health = 200;
  t.match(await result(), /^pass/, 'the login is sent');
  [health, others] = [404, 200];
  t.match(await result(), /^fail: 404/, 'once that has passed, it alone counts');
  t.notMatch(paths.join(), /hush/);
});
