// A simulation that passes proves little unless it fails for a manager that is wrong.
import t from 'tap';
import { ConfigChanges } from '#src/cluster/manager/coordinator/config-changes.js';
import { ReleaseTimers } from '#src/cluster/manager/coordinator/release-timers.js';
import { ManagerDriver } from '#src/cluster/manager/driver.js';
import { LocalResources } from '#src/cluster/manager/local-resources.js';
import { Quorum } from '#src/cluster/manager/quorum.js';
import { ConfigReplica } from '#src/cluster/manager/replica.js';
import { simulate } from '#support/simulation/faults.js';

const MOST_SEEDS = 300;
const TWO_OWNERS = /is active on \w and \w/;

function confirmAtOnce({ target }) {
  const outcome = { fenced: true, detail: 'nothing' };
  this.host.soon(() => this.input({ kind: 'fence-outcome', target, outcome }));
}

const BREAKAGES = [
  [
    'half of the votes are a quorum',
    Quorum,
    'isMajority',
    (votes) => votes >= 2,
    { guard: 'quorum', size: 4 },
    TWO_OWNERS,
  ],
  [
    'a lost node gets no time to stop',
    ReleaseTimers,
    'releaseWaitMs',
    () => 0,
    { guard: 'quorum', size: 3 },
    TWO_OWNERS,
  ],
  [
    'a node without quorum stops nothing',
    LocalResources,
    'release',
    () => {},
    { guard: 'tie-breaker', size: 2 },
    TWO_OWNERS,
  ],
  [
    'the watchdog is not waited for',
    ReleaseTimers,
    'watchdogWaitMs',
    () => 0,
    { guard: 'watchdog', size: 3 },
    TWO_OWNERS,
  ],
  [
    'fencing counts before it is confirmed',
    ManagerDriver,
    'fence',
    confirmAtOnce,
    { guard: 'fencing', size: 2 },
    TWO_OWNERS,
  ],
  [
    'a change is acknowledged before it is stored',
    ConfigChanges,
    'isCommitted',
    () => true,
    { guard: 'quorum', size: 3 },
    /change \S+ is lost/,
  ],
  [
    'a node replaces its configuration without keeping it',
    ConfigReplica,
    'replace',
    function (revision) {
      this.save({ ...this.latest, revision, committed: {} });
    },
    { guard: 'fencing', size: 2 },
    /change \S+ is lost/,
  ],
];

for (const [rule, { prototype }, method, broken, shape, expected] of BREAKAGES) {
  t.test(`it notices when ${rule}`, async (t) => {
    t.type(prototype[method], 'function');
    t.capture(prototype, method, broken);
    const isCaught = (seed) =>
      simulate(seed, shape, { acts: false }).violations.some((violation) => expected.test(violation));
    let seed = 0;
    while (seed < MOST_SEEDS && !isCaught(seed)) seed++;
    t.ok(seed < MOST_SEEDS, `at seed ${seed}`);
  });
}
