import t from 'tap';
import { packBackup, unpackBackup } from '#src/cluster/configuration/backup.js';
import { EMPTY_CLUSTER } from '#src/cluster/public/resources.js';

const unpack = (value) => unpackBackup(Buffer.from(JSON.stringify(value)));

t.test('a backup gives back any bytes of its files, and no file of another name', async (t) => {
  const key = Buffer.from([0, 255, 10]);
  const text = packBackup(EMPTY_CLUSTER, 1, new Map(Object.entries({ authkeys: key, other: key })));
  t.strictSame([...unpackBackup(Buffer.from(text)).files], [['authkeys', key]]);
});

t.test('a damaged backup is refused with the place of the damage', async (t) => {
  t.throws(() => unpack({ version: 1, data: { cib: '', files: { authkeys: 'no key!' } } }), {
    message: 'this is not a backup, or it is damaged: files.authkeys is not Base64',
  });
  t.throws(() => unpack({ version: '1', data: { cib: '' } }), /version is not an integer/);
  t.throws(() => unpack({ version: 2, data: [] }), /format 2, from a newer Ballast/);
});
