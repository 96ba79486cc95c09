import t from 'tap';
import { MessageRouter } from '#src/heartbeat/message-router.js';
import { CLIENT_LIMITS } from '#src/heartbeat/public/clients.js';
import { FakeClock } from '#support/clock.js';

t.test('clients can neither crowd the links nor fill the memory', async (t) => {
  const clock = new FakeClock();
  const router = new MessageRouter({ node: 'a', send() {}, status: () => ({ members: [] }) }, clock);
  const send = () => router.send('chat', { destination: '', type: 'x', json: '1', ttlMs: 60_000 });
  for (let count = 0; count < 256; count++) send();
  t.throws(send, { code: 'RESOURCE_EXHAUSTED' });
  await clock.advance(1000);
  const last = send();
  for (const body of ['', 'null', '{"client":"chat","message":{}}']) {
    router.handleEvent({ kind: 'message', from: 'b', topic: 'heartbeat/message', body });
  }
  const ids = [];
  router.signOn('chat', ({ message }) => ids.push(message.id));
  t.strictSame([ids.length, ids.at(-1)], [CLIENT_LIMITS.waiting, last], 'the oldest that waits is dropped');
});

t.test('a message from another node reaches a client only if its payload is JSON', async (t) => {
  const router = new MessageRouter(
    { node: 'a', send() {}, status: () => ({ members: [] }) },
    new FakeClock(),
  );
  const received = [];
  router.signOn('chat', ({ message }) => received.push([message.origin, message.json]));
  for (const json of ['{', '"hello"']) {
    const message = { id: '1', origin: 'c', destination: '', type: 'x', json, ttlMs: 0, sentAt: 0 };
    const body = JSON.stringify({ client: 'chat', message });
    router.handleEvent({ kind: 'message', from: 'b', topic: 'heartbeat/message', body });
  }
  t.strictSame(received, [['b', '"hello"']]);
});
