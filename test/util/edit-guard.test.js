import t from 'tap';
import { EditGuard, lossOfServers } from '#src/util/edit-guard.js';

const [SMALL, LARGE] = [false, true].map((isLarge) => ({ effect: '', isLarge }));

t.test('a large loss waits until the file has been still', async (t) => {
  const guard = new EditGuard();
  t.equal(guard.waitMs('a', SMALL, 0, 0), 0);
  t.equal(guard.waitMs('b', LARGE, 500, 1000), 2500, 'the age of the file counts');
  t.equal(guard.waitMs('b', LARGE, 0, 3000), 500);
  t.equal(guard.waitMs('bc', SMALL, 0, 3000), 3000, 'the next part looks like a depool');
  t.equal(guard.waitMs('bcd', undefined, 0, 3100), 0, 'the whole file');
  t.equal(guard.waitMs('bc', SMALL, 0, 3200), 0, 'a real depool');
});

t.test('a file that never rests is believed in the end, unless it is growing', async (t) => {
  const firstUse = (textAt) => {
    const guard = new EditGuard();
    return [...Array(60).keys()].find(
      (second) => guard.waitMs(textAt(second), LARGE, 0, second * 1000) === 0,
    );
  };
  t.equal(
    firstUse((second) => `${second}\n`),
    10,
  );
  t.equal(
    firstUse((second) => 'x'.repeat(second)),
    undefined,
  );
});

t.test('which removals are large', async (t) => {
  for (const [before, after, isLarge] of [
    ['ab', 'abc', undefined],
    ['ab', 'a', false],
    ['a', 'b', false],
    ['a', '', true],
    ['abcd', 'a', true],
    ['abcd', 'cd', true],
    ['abcdefgh', 'cdefgh', false],
    ['abcdefgh', 'abcdef', true],
  ]) {
    t.equal(lossOfServers([...before], [...after])?.isLarge, isLarge, `${before} to ${after}`);
  }
});
