import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ServicesFile } from '#src/daemon/saved-services.js';
import { recordingLog } from '#support/log.js';
import { service } from '#support/model.js';
import { temporaryFolder } from '#support/process.js';
import { Rig } from '../director/rig.js';

const KEY = 'tcp:192.0.2.1:80';
const write = (folder, name, data) => writeFileSync(join(folder, name), JSON.stringify({ version: 1, data }));

t.test(
  "the first release's standings.json still holds its servers after a reboot, and is replaced",
  async (t) => {
    const folder = temporaryFolder(t);
    write(folder, 'standings.json', { [KEY]: { '198.51.100.98:80': 'held' } });
    const file = new ServicesFile(folder, recordingLog());
    const rig = Object.assign(new Rig(), {
      savedServices: await file.load(),
      outcomes: { a: 'fail', b: 'fail' },
    });
    await rig.start(service({ a: 1, b: 1 }, { depoolThreshold: 0.5 }));
    t.strictSame(await rig.weights(), { a: 0, b: 1 });

    await rig.byHand('edit-server', 'a', 3);
    await rig.stopForRestart();
    await file.save(rig.director.saved());
    t.strictSame(readdirSync(folder), ['services.json']);
    t.strictSame(await new ServicesFile(folder, recordingLog()).load(), rig.savedServices);
  },
);

t.test('a services.json of the wrong shape is set aside', async (t) => {
  for (const saved of [
    null,
    { servers: { x: { poolState: 'up' } } },
    { servers: {}, owned: { name: 'web', entry: {} } },
  ]) {
    const folder = temporaryFolder(t);
    write(folder, 'services.json', { [KEY]: saved });
    t.strictSame(await new ServicesFile(folder, recordingLog()).load(), {});
    t.match(readdirSync(folder), [/^services.json.unreadable/]);
  }
});
