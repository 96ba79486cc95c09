import t from 'tap';
import * as codec from '#src/util/codec.js';

const point = codec.object({ x: codec.renamed('left', codec.integer), label: codec.optional(codec.string) });
const shape = codec.variants({
  path: codec.renamed('line', codec.object({ points: codec.array(point) })),
  fill: codec.object({ colours: codec.record(codec.oneOf('red', 'green')), solid: codec.boolean }),
});

t.test('renamed fields and kinds have their released names only in the data', async (t) => {
  const data = { kind: 'line', points: [{ left: 1 }, { left: 2, label: 'end' }] };
  const value = { kind: 'path', points: [{ x: 1 }, { x: 2, label: 'end' }] };
  t.strictSame(shape.decode(data), value);
  t.strictSame(shape.encode(value), data);
});

t.test('unknown fields pass through, but do not replace a renamed one', async (t) => {
  t.strictSame(point.encode(point.decode({ left: 1, depth: [3] })), { left: 1, depth: [3] });
  t.strictSame(point.decode({ left: 1, x: 'other' }), { x: 1 });
  const decoded = point.decode(JSON.parse('{"left":1,"__proto__":{"label":5}}'));
  t.equal(decoded.label, undefined);
});

t.test('an error says where the data is wrong, and quotes none of it', async (t) => {
  for (const [data, message] of [
    [null, 'the data is not an object'],
    [[], 'the data is not an object'],
    [{ kind: 'path' }, 'kind is not one of line, fill'],
    [{ kind: 'line', points: {} }, 'points is not a list'],
    [{ kind: 'line', points: [{ left: 1 }, { x: 1 }] }, 'points.1.left is not an integer'],
    [{ kind: 'line', points: [{ left: 1.5 }] }, 'points.0.left is not an integer'],
    [{ kind: 'line', points: [{ left: 1, label: null }] }, 'points.0.label is not a string'],
    [{ kind: 'fill', colours: { a: 'secret' }, solid: true }, 'colours.a is not one of red, green'],
    [{ kind: 'fill', colours: {}, solid: 1 }, 'solid is not true or false'],
  ]) {
    t.throws(() => shape.decode(data), { message });
  }
  t.throws(() => codec.number.decode('1'), { message: 'the data is not a number' });
  t.throws(() => codec.parseJson('{"password": secret'), { message: /^the data is not valid JSON$/ });
});
