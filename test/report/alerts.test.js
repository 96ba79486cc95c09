// Alerts and ldirectord's lines, as a real director causes them, in simulated time.
import t from 'tap';
import { DAEMON_PHASES } from '#src/model/alerts.js';
import { MailAlerts } from '#src/report/alerts/mail-alerts.js';
import { Outbox } from '#src/report/alerts/outbox.js';
import { ctime, softFailureLine, TableWording } from '#src/report/ldirectord/wording.js';
import { FakeClock } from '#support/clock.js';
import { recordingLog } from '#support/log.js';
import { checkSpec, serverEntry, service } from '#support/model.js';
import { Rig } from '../director/rig.js';

const [A, B] = ['198.51.100.97:80 (192.0.2.1:80)', '198.51.100.98:80 (192.0.2.1:80)'];
const fallback = serverEntry('127.0.0.1');

function mailed(weights, email = {}, settings = {}) {
  const defaults = { to: ['ops@example.org'], repeatMs: 0, phases: ['running', 'reloading'] };
  return service(weights, { ...settings, alerts: { ...settings.alerts, email: { ...defaults, ...email } } });
}

async function mailRig(first, outcomes = {}) {
  const rig = Object.assign(new Rig(), { outcomes, mails: [], active: true });
  const send = async (_, mail) => void rig.mails.push(mail);
  const alerts = new MailAlerts({ clock: rig.clock, log: recordingLog(), send, alertsFor: () => rig.active });
  rig.events.on(['server', 'table', 'phase'], (event) => alerts.note(event));
  rig.subjectsAfter = async (ms) => (await rig.pass(ms), rig.mails.splice(0).map(({ subject }) => subject));
  rig.change = (next) => (alerts.configure([next]), rig.reload(next));
  alerts.configure([first]);
  return rig.start(first);
}

t.test("a mail has ldirectord's subject and body, and the reason", async (t) => {
  const rig = await mailRig(
    mailed({ a: 1, b: 1 }, {}, { alerts: { serviceName: 'shop', comment: 'Call the web team' } }),
  );
  t.strictSame(await rig.subjectsAfter(5000), [], 'the first round counts as starting');
  await rig.check({ a: 'fail' });
  await rig.pass(2000);
  const subject = `[shop] Quiescent real server: ${A} (Weight set to 0)`;
  t.strictSame(
    rig.mails.splice(0).map((mail) => [mail.subject, mail.body.replace(/host: .*/, 'host:')]),
    [
      [
        subject,
        `ldirectord host:\nLog-Message: ${subject}\nDaemon-Status: running\nReason: connect check failed: it would fail\n\n` +
          'Service name: shop\nComment: Call the web team\n',
      ],
    ],
  );
  rig.outcomes.a = 'pass';
  t.strictSame(await rig.subjectsAfter(3000), [`[shop] Restored real server: ${A} (Weight set to 1)`]);
  Object.assign(rig, { active: false }).outcomes.a = 'fail';
  t.strictSame(await rig.subjectsAfter(3000), [], 'a node that stands by is silent');
});

t.test('reminders are about real servers that are down now, across reloads', async (t) => {
  const config = (weights = { a: 1, b: 1 }) => mailed(weights, { repeatMs: 60_000 }, { fallback });
  const rig = await mailRig(config());
  rig.outcomes = { a: 'fail', b: 'fail' };
  await rig.subjectsAfter(5000);
  await rig.change(config());
  rig.outcomes.b = 'pass';
  t.strictSame(await rig.subjectsAfter(5000), [
    `Restored real server: ${B} (Weight set to 1)`,
    'Deleted fallback server: 127.0.0.1:80 (192.0.2.1:80)',
  ]);
  await rig.change(config());
  t.strictSame(await rig.subjectsAfter(120_000), Array(2).fill(`Inaccessible real server: ${A}`));
  await rig.change(config({ b: 1 }));
  t.strictSame(await rig.subjectsAfter(120_000), [`Purged real server (start): ${A}`]);
});

t.test('a failure that changes nothing in the table is told too, once', async (t) => {
  const absent = await mailRig(mailed({ a: 1 }, { phases: DAEMON_PHASES }, { quiescent: false }), {
    a: 'fail',
  });
  t.strictSame(await absent.subjectsAfter(30_000), [`Inaccessible real server: ${A}`], 'dead from the start');
  const held = await mailRig(mailed({ a: 1, b: 1 }, {}, { depoolThreshold: 1 }));
  held.outcomes.a = 'fail';
  t.strictSame(await held.subjectsAfter(30_000), [`Inaccessible real server: ${A}`], 'held by the threshold');
});

t.test('a mass failure is one digest, and flapping is rationed', async (t) => {
  const names = Array.from({ length: 200 }, (_, index) => String.fromCharCode(index + 1));
  const rig = await mailRig(mailed(Object.fromEntries(names.map((name) => [name, 1]))));
  await rig.check(Object.fromEntries(names.map((name) => [name, 'fail'])));
  await rig.pass(1500);
  t.strictSame(
    rig.mails.map(({ subject }) => subject),
    ['Digest of server changes: 200 Quiescent'],
  );
  t.equal(rig.mails[0].body.match(/Quiescent real server: .*it would fail/g).length, 200);

  const flapper = await mailRig(mailed({ a: 1 }));
  for (let flap = 0; flap < 100; flap++) {
    flapper.outcomes.a = flap % 2 ? 'pass' : 'fail';
    await flapper.pass(3000);
  }
  await flapper.pass(30_000);
  t.ok(flapper.mails.length <= 20 + 330 / 30, `${flapper.mails.length} mails`);
  const told = flapper.mails.flatMap(({ body }) => body.match(/real server: /g));
  t.equal(told.length, 100, 'and no change is left out');
});

t.test('an outbox keeps trying, keeps order, and does not hold up a stop', async (t) => {
  const [clock, log, delivered] = [new FakeClock(), recordingLog(), []];
  let mode = 'refuse';
  const deliver = async (alerts, lost, signal) => {
    if (mode === 'hang') await new Promise((resolve) => signal.addEventListener('abort', resolve));
    if (mode !== 'accept') throw new Error('refused');
    delivered.push({ first: alerts[0], count: alerts.length, lost });
    return alerts.length;
  };
  const outbox = new Outbox({ name: 'ops', deliver }, clock, log);
  outbox.add(0);
  await clock.advance(20_000);
  for (let alert = 1; alert < 50_000; alert++) outbox.add(alert);
  mode = 'accept';
  await clock.advance(60_000);
  t.strictSame(delivered, [{ first: 20_000, count: 30_000, lost: 20_000 }]);
  t.strictSame(log.lines.splice(0), [
    'error: cannot alert ops: refused; will keep trying',
    'info: alerts reach ops again',
  ]);

  mode = 'hang';
  outbox.add('late');
  await clock.advance(32_000);
  await Promise.all([outbox.close(5000), clock.advance(5000)]);
  t.match(log.lines, [/no answer in time/, /the daemon is stopping/, 'error: 1 alert never reached ops']);
  t.equal(clock.pendingTimers, 0);
});

t.test("the log has ldirectord's lines", async (t) => {
  const [rig, wording, lines] = [new Rig(), new TableWording(), []];
  rig.events.on(['table'], (event) => lines.push(...wording.linesFor(event).map(({ text }) => text)));
  rig.events.on(['check'], (event) => lines.push(...[softFailureLine(event) ?? []].flat()));
  await rig.start(service({ a: 10, b: 0 }, { checks: [checkSpec({ fall: 2 })], slowStartMs: 3000 }));
  for (const a of ['fail', 'pass', 'fail', 'fail', 'fail', 'pass', 'pass', 'pass', 'pass', 'pass'])
    await rig.check({ a });
  await rig.director.stop(false);
  const soft = 'Soft failure real server: 198.51.100.97:80 (tcp:192.0.2.1:80) failure 1/2';
  t.strictSame(lines, [
    'Added virtual server: 192.0.2.1:80',
    `Added real server: ${A} (Weight set to 10)`,
    `Added real server: ${B} (Weight set to 0)`,
    ...[soft, 'Resetting soft failure count: 198.51.100.97:80 (tcp:192.0.2.1:80)', soft],
    `Quiescent real server: ${A} (Weight set to 0)`,
    `Restored real server: ${A} (Weight set to 1)`,
    `Purged real server (stop): ${A}`,
    'Purged virtual server (stop): 192.0.2.1:80',
  ]);
  t.equal(ctime(new Date(2026, 11, 6, 6, 28, 20).getTime()), 'Sun Dec  6 06:28:20 2026');
});

t.test("a change after a server's own first verdict is `running`, while another's check hangs", async (t) => {
  const config = (weights) => mailed(weights, { phases: ['running'] });
  const rig = await mailRig(config({ a: 1, b: 1 }), { c: 'hang' });
  await rig.change(config({ a: 1, b: 2, c: 1 }));
  t.strictSame(await rig.subjectsAfter(10_000), [], "the reload's own changes are not");
  rig.outcomes.a = 'fail';
  t.strictSame(await rig.subjectsAfter(5000), [`Quiescent real server: ${A} (Weight set to 0)`]);
  t.equal(rig.director.phase, 'reloading');
  rig.outcomes.c = 'fail';
  t.strictSame(await rig.subjectsAfter(60_000), [], "nor is the new server's first verdict");
});
