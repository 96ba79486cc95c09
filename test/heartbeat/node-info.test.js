import t from 'tap';
import { NodeInfoExchange } from '#src/heartbeat/node-info.js';
import { makeLog } from '#src/util/log.js';

t.test('what another node says of itself is ignored unless every field has its type', async (t) => {
  const [a, b] = ['a', 'b'].map(
    (node) =>
      new NodeInfoExchange(
        node,
        '1.0.0',
        makeLog(() => {}),
      ),
  );
  a.setFile('ha.cf', 'one');
  b.setFile('ha.cf', 'another');
  const sound = JSON.parse(b.encodeOwn());
  for (const data of [
    null,
    { ...sound, files: { 'ha.cf': 7 } },
    { ...sound, files: 'ha.cf' },
    { ...sound, facts: { ...sound.facts, cores: '2' } },
  ]) {
    a.receive('b', JSON.stringify(data));
    t.strictSame(a.about('b'), { facts: undefined, differingFiles: [] });
  }
  a.receive('b', JSON.stringify(sound));
  t.strictSame(a.about('b'), { facts: sound.facts, differingFiles: ['ha.cf'] });
});
