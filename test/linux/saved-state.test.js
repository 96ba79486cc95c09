import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { savedOverrides, savedStandings } from '#src/daemon/saved.js';
import { recordingLog } from '#support/log.js';
import { temporaryFolder } from '#support/process.js';

const ORDER = {
  service: 'tcp:192.0.2.1:80',
  host: 'a',
  port: 80,
  action: 'depool',
  reason: '',
  by: 'root',
  createdAt: 1,
};

t.test('files of format 1 open whole', async (t) => {
  const folder = temporaryFolder(t);
  const standings = { 'tcp:192.0.2.1:80': { '198.51.100.1:80': 'in', '198.51.100.2:80': 'held' } };
  writeFileSync(join(folder, 'overrides.json'), JSON.stringify({ version: 1, data: [ORDER] }));
  writeFileSync(join(folder, 'standings.json'), JSON.stringify({ version: 1, data: standings }));
  t.strictSame(await savedOverrides(folder, recordingLog()).load(), [ORDER]);
  t.strictSame(await savedStandings(folder, recordingLog()).load(), standings);
});

t.test('the last of many saves wins, and leaves no other file', async (t) => {
  const folder = temporaryFolder(t);
  const saved = savedOverrides(folder, recordingLog());
  await Promise.all([1, 2, 3].map((port) => saved.save([{ ...ORDER, port }])));
  t.strictSame([await saved.load(), readdirSync(folder)], [[{ ...ORDER, port: 3 }], ['overrides.json']]);
});

t.test('a damaged or newer file is set aside, and reported', async (t) => {
  for (const [text, cause] of [
    ['{"version":1,"da', /not valid JSON/],
    ['{"version":1,"data":[{}]}', /not a list of overrides/],
    [JSON.stringify({ version: 1, data: [{ ...ORDER, port: 1.5 }] }), /0.port is not a port/],
    [JSON.stringify({ version: 1, data: [{ ...ORDER, action: 'weight' }] }), /0.weight is not a weight/],
    [JSON.stringify({ version: 1, data: [{ ...ORDER, expiresAt: 1e300 }] }), /0.expiresAt is not a time/],
    ['{"data":[]}', /version is not an integer/],
    ['{"version":2,"data":[]}', /from a newer Ballast/],
  ]) {
    const [folder, log] = [temporaryFolder(t), recordingLog()];
    writeFileSync(join(folder, 'overrides.json'), text);
    t.equal(await savedOverrides(folder, log).load(), undefined);
    t.match(log.lines, [cause, /^warn: .*overrides.json.unreadable is a saved file/]);
    t.equal(readFileSync(join(folder, 'overrides.json.unreadable'), 'utf8'), text);
  }
});
