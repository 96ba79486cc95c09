import t from 'tap';
import { haresourcesChanges } from '#src/config/heartbeat/haresources-changes.js';
import { parseHaresources } from '#src/config/heartbeat/haresources.js';

const BEFORE = 'a 192.0.2.1/24 Mount::/dev/sdb::secret MailTo::root\nb 192.0.2.2 MailTo::root\n';
const groupsOf = (text) => parseHaresources(text, 'haresources').value;

for (const [from, to, ...expected] of [
  ['a 192.0.2.1/24', '# a comment\na   IPaddr2::192.0.2.1/24'],
  ['a 192', 'a 192.0.2.9 192', '192.0.2.9 added to the group of 192.0.2.1'],
  ['a 192.0.2.1/24', 'a', '192.0.2.1 removed from the group of 192.0.2.1'],
  ['secret', 'another', 'Mount::/dev/sdb changed, and restarts'],
  ['192.0.2.2 MailTo::root', 'MailTo::root 192.0.2.2', 'the group of 192.0.2.2 has another order'],
  ['b 192', 'a 192', 'the group of 192.0.2.2 now prefers a'],
  ['a 192', 'b 192.0.2.3 MailTo::root\na 192', 'the group of 192.0.2.3 added, preferring b'],
  ['b 192.0.2.2 MailTo::root', '', 'the group of 192.0.2.2 removed'],
]) {
  t.strictSame(
    haresourcesChanges(groupsOf(BEFORE), groupsOf(BEFORE.replace(from, to))),
    expected.map((change) => `haresources: ${change}`),
    expected[0] ?? 'another spelling is no change',
  );
}
