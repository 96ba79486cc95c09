import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { GuardedFile } from '#src/daemon/guarded-file.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { temporaryFolder } from '#support/process.js';

t.test('a passing error holds an automatic reload, and shows if it lasts', async (t) => {
  const [path, clock, log] = [join(temporaryFolder(t), 'file'), new FakeClock(), recordingLog()];
  let error;
  const parse = async (text) => (error ? Promise.reject(error) : { value: text, diagnostics: [] });
  const file = new GuardedFile(path, { mostBytes: 99, parse, loss: () => undefined }, clock, log);
  writeFileSync(path, 'old\n');
  await file.read(false);
  file.accept();
  writeFileSync(path, 'new\n');
  error = Object.assign(new Error('too many open files'), { code: 'EMFILE' });
  t.strictSame(await file.read(true), { value: 'old\n', diagnostics: [] });
  await clock.advance(15_000);
  t.ok(await file.isDue());
  await file.read(true);
  t.match(log.lines.at(-1), /^warn: .* is not in force: cannot read the file/);
  error = undefined;
  t.equal((await file.read(true)).value, 'new\n');
  t.match(log.lines.at(-1), /no edit is waiting/);
});
