// A simulation that passes proves little unless it fails for a manager that is wrong.
import t from 'tap';
import { Absences } from '#src/cluster/manager/absences.js';
import { Changes } from '#src/cluster/manager/changes.js';
import { Custody } from '#src/cluster/manager/custody.js';
import { Election } from '#src/cluster/manager/election.js';
import { Executioner } from '#src/cluster/manager/executioner.js';
import { simulate } from '#support/simulation/faults.js';

const MOST_SEEDS = 300;
const TWO_OWNERS = /is active on \w and \w/;

function confirmAtOnce({ target, method }, incarnation) {
  this.context.host.soon(() =>
    this.onResult({ target, method, incarnation, fenced: true, detail: 'nothing' }),
  );
}

const BREAKAGES = [
  [
    'half of the votes are a quorum',
    Election,
    'isMajority',
    (votes) => votes >= 2,
    { guard: 'quorum', size: 4 },
    TWO_OWNERS,
  ],
  [
    'a lost node gets no time to stop',
    Absences,
    'releaseWaitMs',
    () => 0,
    { guard: 'quorum', size: 3 },
    TWO_OWNERS,
  ],
  [
    'a node without quorum stops nothing',
    Custody,
    'carryOut',
    () => {},
    { guard: 'tie-breaker', size: 2 },
    TWO_OWNERS,
  ],
  [
    'the watchdog is not waited for',
    Absences,
    'watchdogWaitMs',
    () => 0,
    { guard: 'watchdog', size: 3 },
    TWO_OWNERS,
  ],
  [
    'fencing counts before it is confirmed',
    Executioner,
    'begin',
    confirmAtOnce,
    { guard: 'fencing', size: 2 },
    TWO_OWNERS,
  ],
  [
    'a change is acknowledged before it is stored',
    Changes,
    'isStored',
    () => true,
    { guard: 'quorum', size: 3 },
    /change \S+ is lost/,
  ],
];

for (const [rule, { prototype }, method, broken, shape, expected] of BREAKAGES) {
  t.test(`it notices when ${rule}`, async (t) => {
    t.type(prototype[method], 'function');
    t.capture(prototype, method, broken);
    const isCaught = (seed) => simulate(seed, shape).violations.some((violation) => expected.test(violation));
    let seed = 0;
    while (seed < MOST_SEEDS && !isCaught(seed)) seed++;
    t.ok(seed < MOST_SEEDS, `at seed ${seed}`);
  });
}
