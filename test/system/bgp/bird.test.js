import t from 'tap';
import { startBird } from '#support/bgp/bird.js';
import { failOver } from './fail-over.js';
import { interoperate } from './interoperate.js';

t.jobs = 2;
t.test('one director', (t) => interoperate(t, startBird));
t.test('a primary and a standby', (t) => failOver(t, startBird));
