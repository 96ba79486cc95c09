// A director opens what a released one stored, and still shows and reports all that it did.
import t from 'tap';
import { PROJECT } from '#support/process.js';
import * as director from './record/director.js';
import * as pybal from './record/pybal.js';
import { releases, testSurface } from './releases.js';
import { changes, missing, shapeOf } from './shape.js';

/** The fields of a webhook's body, and of each type of event in it. */
function webhookFacts(lines) {
  const calls = lines.map((line) => JSON.parse(line));
  return calls.flatMap(({ events, ...body }) => [
    `version ${body.version}`,
    ...shapeOf(body),
    ...events.flatMap((event) => shapeOf(event).map((fact) => `${event.type} ${fact}`)),
  ]);
}

t.test('what a director shows and reports', async (t) => {
  const recorded = await director.record(t, PROJECT);
  testSurface(t, recorded);
  const sent = webhookFacts(recorded['webhook-calls.jsonl']);
  for (const { commit, lines } of releases()) {
    t.strictSame(
      missing(webhookFacts(lines('webhook-calls.jsonl')), sent),
      [],
      `the webhook body of ${commit}`,
    );
  }
});

t.test('what it shows in place of PyBal', async (t) => testSurface(t, await pybal.record(t, PROJECT)));

for (const release of releases()) {
  t.test(`the overrides, held servers and pool that ${release.commit} saved`, async (t) => {
    const servers = await director.serversAfterRestart(t, PROJECT, release.path('state/director'));
    t.strictSame(changes(release.json('state/director.json'), servers), []);
  });
}
