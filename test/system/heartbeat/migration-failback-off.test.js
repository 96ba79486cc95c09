import t from 'tap';
import { migrate } from './migration.js';

t.test('a pair migrates with auto_failback off, over unicast', (t) =>
  migrate(t, { failback: 'off', medium: ['ucast eth0 198.18.0.1', 'ucast eth0 198.18.0.2'] }),
);
