import t from 'tap';
import { migrate } from './migration.js';

t.test('a pair migrates with auto_failback on, over broadcast', (t) =>
  migrate(t, { failback: 'on', medium: ['bcast eth0'] }),
);
