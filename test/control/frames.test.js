import fc from 'fast-check';
import t from 'tap';
import { frame, unframe } from '#src/control/rpc/frames.js';
import { RpcError } from '#src/control/public/rpc.js';

const SEEDED = { seed: 6, numRuns: 200 };
const bytes = fc.uint8Array({ maxLength: 40 }).map(Buffer.from);

async function decode(chunks) {
  const messages = [];
  for await (const message of unframe(chunks, 100)) messages.push(message.toString('hex'));
  return messages;
}

t.test('messages survive any cutting', async (t) => {
  const property = fc.asyncProperty(
    fc.array(bytes),
    fc.integer({ min: 1, max: 50 }),
    async (messages, size) => {
      const whole = Buffer.concat(messages.map(frame));
      const chunks = Array.from({ length: Math.ceil(whole.length / size) }, (_, n) =>
        whole.subarray(n * size, (n + 1) * size),
      );
      return (
        JSON.stringify(await decode(chunks)) === JSON.stringify(messages.map((each) => each.toString('hex')))
      );
    },
  );
  await t.resolves(fc.assert(property, SEEDED));
});

t.test('any bytes give messages or an RpcError', async (t) => {
  const chunks = fc.array(fc.oneof(bytes, bytes.map(frame)));
  const property = fc.asyncProperty(chunks, (given) =>
    decode(given).then(Array.isArray, (error) => error instanceof RpcError),
  );
  await t.resolves(fc.assert(property, SEEDED));
  await t.rejects(
    decode([Buffer.of(0, 0, 0, 0, 101)]),
    { code: 'RESOURCE_EXHAUSTED' },
    'before its body has come',
  );
  await t.rejects(decode([Buffer.of(0, 0, 0, 0, 2, 1)]), { code: 'UNAVAILABLE' });
});
