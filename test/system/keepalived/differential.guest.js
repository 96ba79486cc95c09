// Debian's keepalived and Ballast, each in its own namespace, get the same random files.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runDaemon } from '#support/daemon.js';
import { randomConf } from '#support/keepalived-conf.js';
import { Host } from '#support/network.js';
import { temporaryFolder } from '#support/process.js';
import { waitFor } from '#support/wait.js';

const FIRST_SEED = Number(process.env.BALLAST_SEED ?? 1);
const FILES = Number(process.env.BALLAST_FILES ?? 30);
const PATIENCE = { timeoutMs: 60_000, everyMs: 200 };
const folder = temporaryFolder(t);
const [old, current] = [new Host(t, 'old'), new Host(t, 'new')];
writeFileSync(join(folder, 'exit'), '#!/bin/sh\nexit $1\n', { mode: 0o755 });
writeFileSync(join(folder, 'three'), '3\n');
process.env.BALLAST_CONFIG_ID = 'east';

/** keepalived writes services in the order of the file, so the last one shows that it has written them all. */
const lastService = (seed) => `virtual_server fwmark ${1000 + seed} {\nreal_server 198.19.0.1 {\n}\n}\n`;
const hasLast = (table, seed) => table.some((line) => line.startsWith(`-a -f ${1000 + seed} `));

async function tableOn(host) {
  const saved = (await host.ipvsadm('-Sn')).split('\n').filter(Boolean);
  const thresholds = (await host.ipvsadm('-Ln --thresholds')).match(/-> \S+:\d+ +[1-9]\d* +\d+/g) ?? [];
  return [...saved, ...thresholds].sort();
}

const daemon = await runDaemon(t, lastService(0), { host: current, folder });
const startKeepalived = () =>
  old.start([
    'keepalived',
    '--dont-fork',
    '--log-console',
    '--no-syslog',
    '--check',
    '-i',
    'east',
    '-f',
    daemon.path,
  ]);

async function compare(t, seed) {
  const { text, included } = randomConf(seed, folder);
  for (const [name, content] of Object.entries(included)) writeFileSync(join(folder, name), content);
  const from = daemon.output.length;
  // An empty table in between keeps one file's servers from being adopted under the next.
  await daemon.reload(lastService(0));
  const outcome = await daemon.reload(text + lastService(seed));
  const keepalived = startKeepalived();
  let tables = [];
  const agree = async () => {
    tables = await Promise.all([tableOn(current), tableOn(old)]);
    return hasLast(tables[1], seed) && tables[0].join() === tables[1].join();
  };
  if (outcome === 'reloaded') await waitFor('equal tables', agree, PATIENCE).catch(() => undefined);
  const [ours = [], theirs = []] = tables;
  const only = (these, those) => these.filter((line) => !those.includes(line));
  const found = {
    outcome,
    isWhole: hasLast(theirs, seed),
    onlyOurs: only(ours, theirs),
    onlyTheirs: only(theirs, ours),
  };
  if (!t.same(found, { outcome: 'reloaded', isWhole: true, onlyOurs: [], onlyTheirs: [] }, `seed ${seed}`))
    t.comment([text, ...Object.values(included), keepalived.output, daemon.output.slice(from)].join('\n'));
  await keepalived.stop();
  await old.ipvsadm('-C');
}

t.test('random files give equal tables', async (t) => {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + FILES; seed++) await compare(t, seed);
});

t.test('lvs_timeouts reaches the kernel', async (t) => {
  await daemon.reload(`global_defs {\nlvs_timeouts tcp 1234 udp 77\n}\n${lastService(0)}`);
  t.match(await current.ipvsadm('-L --timeout'), /: 1234 120 77$/m);
});
