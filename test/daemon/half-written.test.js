// The built program, with files that are caught half-written.
import * as fs from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { clusterNode } from '#support/cluster.js';
import { replaceFile, runDaemon } from '#support/daemon.js';
import { poolLines } from '#support/pools.js';
import { freePort, temporaryFolder } from '#support/process.js';

t.jobs = 4;
const WAITING = /waiting until the file has been still/;
const AUTO = 'autoreload=yes\n';
const WEBHOOK = '[webhook]\nurl = http://127.0.0.1:9/\n';

const reals = (...weights) =>
  weights.map((weight, index) => `\treal=127.0.0.${index + 1}:9 masq ${weight}\n`).join('');

/** Two services whose servers always count as up, and a daemon's command line. */
async function site(t) {
  const folder = temporaryFolder(t);
  const head = async (name) =>
    `virtual=127.0.0.1:${await freePort()}\n\tservicename=${name}\n\tchecktype=on\n`;
  const [one, two, settings] = [await head('one'), await head('two'), join(folder, 'ballast.conf')];
  fs.writeFileSync(settings, WEBHOOK);
  const args = ['--dataplane', 'proxy', '--settings', settings];
  const start = async (text, options) => {
    const daemon = await runDaemon(t, text, { folder, args, ...options });
    /** Resolves to what the daemon printed from the action until the pattern. */
    const after = async (action, pattern) => {
      const from = daemon.output.length;
      action();
      await daemon.printed(pattern, { from });
      return daemon.output.slice(from);
    };
    return Object.assign(daemon, { after });
  };
  return { one, two, settings, start, folder, path: join(folder, 'ldirectord.cf') };
}

t.test('a file that is cut within a changed line is refused', async (t) => {
  const { one, two, start, path } = await site(t);
  const text = (weight) => AUTO + one + reals(1, weight) + two + reals(1);
  const daemon = await start(text(10));
  const cut = text(25).slice(0, text(25).indexOf('masq 25') + 'masq 2'.length);
  await daemon.after(() => fs.writeFileSync(path, cut), /ldirectord.cf:6: the file looks cut off/);
  t.equal(await daemon.reload(), 'refused', 'also on request');
  await daemon.after(() => fs.writeFileSync(path, text(25)), /10 to 25/);
  t.notMatch(daemon.output, /removed|10 to 2\b/);
});

t.test('a file that is written in parts loses nothing, and a real removal is only late', async (t) => {
  const { one, two, start, path } = await site(t);
  const parts = [AUTO + one + reals(1), two + reals(1, 1, 1)];
  const daemon = await start(parts.join(''));
  await daemon.after(() => fs.writeFileSync(path, parts[0]), /removes the service two; waiting/);
  await daemon.after(
    () => fs.appendFileSync(path, two + reals(1, 1)),
    /removes 1 of 3 servers of two; waiting/,
  );
  await daemon.after(() => fs.appendFileSync(path, '\treal=127.0.0.3:9 masq 7\n'), /1 to 7/);
  t.notMatch(daemon.output, /removed/);
  t.match(await daemon.after(() => replaceFile(path, parts[0]), /removed service two/), WAITING);
});

t.test('additions, a depool in a pool of two, and their undoing do not wait', async (t) => {
  const { one, two, start, path } = await site(t);
  const unended = (AUTO + one + reals(1, 1)).trimEnd();
  const daemon = await start(unended);
  const from = daemon.output.length;
  for (const [text, change] of [
    [`${unended}0\n`, /1 to 10/],
    [unended, /10 to 1\b/],
    [AUTO + one + reals(1), /removed server 127.0.0.2/],
    [AUTO + one + reals(1, 1), /added server 127.0.0.2/],
    [AUTO + one + reals(1, 1).replace('real', '#real'), /removed server 127.0.0.1/],
    [`${AUTO + one + reals(1)}\treal=127.0.0.5->127.0.0.9:9 masq\n`, /added server 127.0.0.9/],
    [AUTO + one + reals(1), /removed server 127.0.0.9/],
    [AUTO + one + reals(1) + two + reals(1).trimEnd(), /added service two/],
  ]) {
    await daemon.after(() => fs.writeFileSync(path, text), change);
  }
  t.notMatch(daemon.output.slice(from), /waiting|refused/);
  t.notMatch(
    await daemon.after(() => {
      replaceFile(path, one + reals(1));
      daemon.signal('SIGHUP');
    }, /removed service two/),
    /refused/,
  );
});

t.test('a lost autoreload=yes waits, and the finished file is loaded however late', async (t) => {
  const { one, start, path } = await site(t);
  const daemon = await start(`checkinterval=5\n${one + reals(1) + AUTO}`);
  const first = `checkinterval=5\n${one + reals(2)}`;
  t.match(await daemon.after(() => fs.writeFileSync(path, first), /1 to 2/), /removes a setting; waiting/);
  await daemon.after(() => fs.appendFileSync(path, `\treal=127.0.0.2:9 masq\n${AUTO}`), /added server/);
});

t.test('a start waits for the writers of its files', async (t) => {
  const { one, two, start, path, settings } = await site(t);
  const [config, conf] = [path, settings].map((file) => fs.openSync(file, 'w'));
  fs.writeSync(config, one + reals(1));
  const daemon = await start(undefined, { wait: false });
  await daemon.printed(/ldirectord.cf: another program is still writing/);
  await daemon.printed(/ballast.conf: another program is still writing/);
  fs.writeSync(config, two + reals(1));
  fs.writeSync(conf, WEBHOOK);
  for (const writer of [config, conf]) fs.closeSync(writer);
  await daemon.printed(/\[director\] running/);
  t.notMatch(await daemon.after(() => daemon.signal('SIGHUP'), /reloaded/), /added|changed/);
});

t.test('a writer that never closes does not keep the director down', async (t) => {
  const { one, two, start, path } = await site(t);
  const writer = fs.openSync(path, 'w');
  fs.writeSync(writer, one + reals(1));
  const daemon = await start(undefined);
  t.match(daemon.output, /WARN .*still writing the file; using it as it is/);
  fs.writeSync(writer, two + reals(1));
  await daemon.after(() => fs.closeSync(writer), /added service two/);
});

t.test('an unfinished ballast.conf is not used, and does not hold up a depool', async (t) => {
  const { one, start, path, settings } = await site(t);
  const daemon = await start(AUTO + one + reals(1, 1));
  const writer = fs.openSync(settings, 'w');
  await daemon.after(() => replaceFile(path, AUTO + one + reals(1)), /removed server/);
  t.equal(await daemon.reload(), 'refused');
  fs.writeSync(writer, WEBHOOK);
  fs.closeSync(writer);
  await daemon.after(() => replaceFile(path, AUTO + one + reals(1, 1)), /added server/);
  t.notMatch(daemon.output, /settings: /);

  const emptied = await daemon.after(() => {
    fs.writeFileSync(settings, '');
    replaceFile(path, AUTO + one + reals(1));
  }, /\[webhook\] changed/);
  t.match(emptied, /removes a section; waiting.*removed server.*\[webhook\] changed/s);
  await daemon.after(() => fs.writeFileSync(settings, WEBHOOK), /\[webhook\] changed/);
});

t.test('a pool file that is cut at the end of a line waits, also across a restart', async (t) => {
  const { one, start, folder } = await site(t);
  const pool = join(folder, 'pool');
  const lines = (...weights) =>
    poolLines(Object.fromEntries(weights.map((weight, index) => [`127.0.0.${index + 1}`, weight])));
  fs.writeFileSync(pool, lines(1, 1, 1, 1));
  const first = await start(`${one}\tpool="file://${pool}" masq\n`);
  await first.after(() => fs.writeFileSync(pool, lines(1)), /removes 3 of 4 servers; waiting/);
  await first.after(() => fs.writeFileSync(pool, lines(1, 1, 1, 2)), /weight 1 -> 2/);
  await first.stop();
  t.notMatch(first.output, / removed/);

  const writer = fs.openSync(pool, 'w');
  const daemon = await start(undefined);
  fs.writeSync(writer, lines(1, 1));
  t.match(await daemon.after(() => fs.closeSync(writer), /127.0.0.3 removed/), WAITING);
  const from = daemon.output.length;
  await daemon.after(() => fs.writeFileSync(pool, lines(1)), /127.0.0.2 removed/);
  await daemon.after(() => fs.writeFileSync(pool, lines(2).trimEnd()), /1 -> 2/);
  await daemon.after(() => fs.writeFileSync(pool, lines(2, 1)), /127.0.0.2 added/);
  await daemon.after(() => fs.writeFileSync(pool, lines(2).trimEnd()), /127.0.0.2 removed/);
  t.notMatch(daemon.output.slice(from), WAITING, 'one of two goes at once');
});

t.test("a cluster's files are refused while they are open or cut off", async (t) => {
  const node = clusterNode(t, 'a');
  const haresources = 'a ldirectord::web.cf\n';
  node.write({
    'ha.cf': `udpport ${await freePort()}\nucast lo 127.0.0.1\nnode a\nkeepalive 1\ndeadtime 30\nrealtime off\n`,
    'web.cf': `virtual=127.0.0.1:${await freePort()}\n\tchecktype=on\n${reals(1)}`,
    haresources,
  });
  await node.start();
  const refusal = async (pattern) => {
    const from = node.daemon.output.length;
    node.daemon.signal('SIGHUP');
    await node.daemon.printed(/was refused/, { from });
    t.match(node.daemon.output.slice(from), pattern);
  };
  const path = join(node.configDir, 'haresources');
  const writer = fs.openSync(path, 'w');
  await refusal(/haresources:1: another program is still writing/);
  fs.writeSync(writer, 'a ldirectord');
  fs.closeSync(writer);
  await refusal(/haresources:1: the file looks cut off/);
  fs.writeFileSync(path, haresources);
  const keys = join(node.configDir, 'authkeys');
  fs.truncateSync(keys, fs.statSync(keys).size - 2);
  await refusal(/authkeys:\d: the file looks cut off/);
});
