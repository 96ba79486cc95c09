import t from 'tap';
import { startBird } from '#support/bgp/bird.js';
import { changes } from './changes.js';
import { plannedWork } from './planned-work.js';

t.jobs = 2;
t.test('changes around a director', (t) => changes(t, startBird));
t.test('planned work', (t) => plannedWork(t, startBird));
