import t from 'tap';
import { startGobgp } from '#support/bgp/gobgp.js';
import { failOver } from './fail-over.js';
import { interoperate } from './interoperate.js';

t.jobs = 2;
t.test('one director', (t) => interoperate(t, startGobgp));
t.test('a primary and a standby', (t) => failOver(t, startGobgp));
