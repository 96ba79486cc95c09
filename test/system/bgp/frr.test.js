import t from 'tap';
import { startFrr } from '#support/bgp/frr.js';
import { failOver } from './fail-over.js';
import { interoperate } from './interoperate.js';

t.jobs = 2;
t.test('one director', (t) => interoperate(t, startFrr));
t.test('a primary and a standby', (t) => failOver(t, startFrr));
