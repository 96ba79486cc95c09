import t from 'tap';
import { savedPool } from '#src/pools/saved-pool.js';
import { recordingLog } from '#support/log.js';
import { temporaryFolder } from '#support/process.js';

t.test('a saved pool is read only if every part has its type', async (t) => {
  const [url, log] = ['file:///web.pool', recordingLog()];
  const file = savedPool(temporaryFolder(t), { url, family: 4 }, log);
  const members = [{ host: 'web1', port: 80, weight: 1, enabled: true, address: '192.0.2.1' }];
  const pool = { url, confirmedAt: 1, members, keptFor: { digest: ['web1'] } };
  await file.save(pool);
  t.strictSame(await file.load(), pool);
  await file.save({ ...pool, keptFor: { digest: [7] } });
  t.equal(await file.load(), undefined);
  t.match(log.lines, [/keptFor.digest.0 is not a string/]);
});
