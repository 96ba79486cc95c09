// Every released command, flag, RPC, export and directive is still there, and the released samples mean the same.
import t from 'tap';
import { PROJECT } from '#support/process.js';
import { plansOf, recordDirectives } from './record/configs.js';
import { record } from './record/interfaces.js';
import { releases, testSurface } from './releases.js';
import { changes } from './shape.js';

t.test('commands, .proto files and exports', async (t) => testSurface(t, await record(t, PROJECT)));

t.test('directives', async (t) => testSurface(t, await recordDirectives(PROJECT)));

for (const release of releases()) {
  t.test(`the sample configurations of ${release.commit}`, async (t) => {
    t.strictSame(changes(release.json('plans.json'), await plansOf(PROJECT, release.path('.'))), []);
  });
}
