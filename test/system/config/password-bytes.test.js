// A real Redis, whose passwords are bytes.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { virtual } from '#support/ldirectord-cf.js';
import { BALLAST, freePort, run, start, temporaryFolder } from '#support/process.js';

// One character for each byte of the file.
const PASSWORDS = { 'Latin-1': 'p\xe4ss', 'UTF-8': 'p\xc3\xa4ss' };

for (const [encoding, right] of Object.entries(PASSWORDS)) {
  t.test(
    `a password in ${encoding} passes as the file's bytes, or as the UTF-8 that the first release sent`,
    async (t) => {
      const [folder, port] = [temporaryFolder(t), await freePort()];
      const [redisConf, path] = [join(folder, 'redis.conf'), join(folder, 'ldirectord.cf')];
      writeFileSync(
        redisConf,
        `bind 127.0.0.1\nport ${port}\ndir ${folder}\nrequirepass ${right}\n`,
        'latin1',
      );
      await start(t, ['redis-server', redisConf]).printed(/Ready to accept/);
      for (const password of Object.values(PASSWORDS)) {
        const lines = [`real=127.0.0.1:${port} masq`, 'service=redis', `passwd="${password}"`];
        writeFileSync(path, `# f\xfcr\n${virtual('127.0.0.1:6379', lines)}`, 'latin1');
        const passes = password === right || encoding === 'UTF-8';
        t.equal((await run([...BALLAST, 'probe', path])).status, passes ? 0 : 1);
      }
    },
  );
}
