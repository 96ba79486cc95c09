// Edits of ha.cf: those that commands make, and what a reload makes of an operator's.
import t from 'tap';
import { withNode, withoutNode } from '#src/config/heartbeat/edit-nodes.js';
import { directivesAwaitingRestart, haCfChanges, reloadedHaCf } from '#src/config/heartbeat/ha-cf-changes.js';
import { parseHaCf } from '#src/config/heartbeat/ha-cf.js';

const parse = (text) => parseHaCf(text, 'ha.cf').value;

t.test('a node is added below its like', async (t) => {
  const add = (text, ...hosts) => withNode(text, parse(text), 'c', hosts);
  t.equal(add('node a b # the pair\nbcast eth0'), 'node a b # the pair\nnode c\nbcast eth0\n');
  t.equal(
    add('ucast eth0 b0\r\nudpport 700\r\nUCAST eth1 b1\r\nnode a, b\r\n', 'c0', 'c1'),
    'ucast eth0 b0\r\nucast eth0 c0\r\nudpport 700\r\nUCAST eth1 b1\r\nucast eth1 c1\r\nnode a, b\r\nnode c\r\n',
  );
  t.equal(add('autojoin any\nbcast eth0\n'), 'node c\nautojoin any\nbcast eth0\n');
  t.equal(add('node a C\nucast eth0 c\n', 'c'), 'node a C\nucast eth0 c\n');
});

t.test('a node is removed, with its addresses', async (t) => {
  const remove = (text, ...hosts) => withoutNode(text, parse(text), 'c', hosts);
  t.equal(remove('node a, C, cc # c too\r\nbcast eth0\r\n'), 'node a cc # c too\r\nbcast eth0\r\n');
  t.equal(
    remove('node a b\nnode c\nucast eth0 b c\nucast eth0 198.18.0.3\n# node c\n', '198.18.0.3'),
    'node a b\nucast eth0 b\n# node c\n',
  );
  t.equal(remove('node a c\nucast eth0 c\n'), 'node a\nucast eth0 c\n', 'but a link keeps its last line');
});

t.test('a reload takes nodes and ucast lines, and names what must wait', async (t) => {
  const running = parse('node a b\nucast eth0 b\nbcast eth1\nrespawn root one\n');
  const reload = (text) => {
    const inForce = reloadedHaCf(running, parse(text));
    return [haCfChanges(running, inForce), directivesAwaitingRestart(inForce, parse(text))];
  };
  t.strictSame(reload('# moved\nrespawn root one\nbcast eth1\nucast eth0 b\nnode b a\n'), [[], []]);
  t.strictSame(reload('node a c\nucast eth0 c\nbcast eth1\nrespawn root one\n'), [
    [
      'ha.cf: node c added',
      'ha.cf: ucast eth0 c (port 694) added',
      'ha.cf: node b removed',
      'ha.cf: ucast eth0 b (port 694) removed',
    ],
    [],
  ]);
  t.strictSame(reload('node a b\nucast eth2 b\nbcast eth1\nrespawn root two\ncrm on\n'), [
    [],
    ['the links', 'crm', 'respawn'],
  ]);
});
