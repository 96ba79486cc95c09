import t from 'tap';
import fc from 'fast-check';
import { formatRule } from '#src/cluster/configuration/rule-text.js';
import { parseRule } from '#src/cli/ha/pcs/rule-parser.js';
import { CommandRefused } from '#src/cluster/configuration/errors.js';
import { addDuration, EvaluationTime, parseDate, parsePeriod } from '#src/cluster/placement/dates.js';
import { holds } from '#src/cluster/placement/rules.js';
import { addScores, parseScore, parseTime } from '#src/cluster/placement/values.js';
import { INFINITY } from '#src/cluster/public/resources.js';

// A Tuesday, in local time.
const NOW = new Date(2030, 0, 15, 12, 30).getTime();
const node = { '#uname': 'n1', pingd: '1000', load: '0.75', kernel: '6.10.2', site: 'New York' };

t.test('rules', async (t) => {
  const outcomes = {
    'defined pingd': true,
    'defined constructor': false,
    'pingd gt 999': true,
    'pingd gt string 999': false,
    'load lt 0.8': true,
    'load lt integer 0.8': false,
    'kernel gt version 6.9': true,
    '#uname eq N1': true,
    'site eq "New York"': true,
    'absent ne x': true,
    'absent lt 1': false,
    'defined pingd or defined a and defined b': false,
    'defined pingd or (defined a and defined b)': true,
    'date gt 2030-01-15': true,
    'date lt 2030-015': false,
    'date in_range 2030-W03-1 to duration days=2': true,
    'date in_range to 2030-01-14': false,
    'date-spec hours=9-16 weekdays=1-5': true,
    'date-spec weekdays=6-7': false,
  };
  for (const [text, outcome] of Object.entries(outcomes)) {
    const rule = parseRule([text]);
    t.equal(holds(rule, { evaluationTime: new EvaluationTime(NOW), node }), outcome, text);
    t.same(parseRule([formatRule(rule)]), rule, `${text} is listed as it was written`);
  }
});

t.test('a date rule says when it has to be looked at again', async (t) => {
  const recheck = (text) => {
    const evaluationTime = new EvaluationTime(NOW);
    holds(parseRule([text]), { evaluationTime });
    return evaluationTime.recheckAt;
  };
  t.equal(recheck('date lt 2030-02-01T00:00:00Z'), Date.UTC(2030, 1, 1));
  t.equal(recheck('date-spec hours=9-16'), NOW + 30 * 60_000);
  t.equal(recheck('date gt 2020-01-01'), undefined);
});

t.test('values', async (t) => {
  t.same(['20', '500ms', '2min', '1hr', 'PT5M', 'P30S', 'soon'].map(parseTime), [
    20_000,
    500,
    120_000,
    3_600_000,
    300_000,
    30_000,
    undefined,
  ]);
  t.same(['+INFINITY', '-inf', '2000000', '1.5'].map(parseScore), [INFINITY, -INFINITY, INFINITY, undefined]);
  t.same(
    [addScores(INFINITY, -INFINITY), addScores(INFINITY, -5), addScores(999_999, 5)],
    [-INFINITY, INFINITY, INFINITY],
  );
  t.same(['2030-02-30', '2030-01-01 10:00 +02:00'].map(parseDate), [undefined, Date.UTC(2030, 0, 1, 8)]);
});

t.test('dates and periods, as Pacemaker reads and adds them', async (t) => {
  const noon = Date.UTC(2030, 0, 30, 12);
  for (const text of [
    '2030-01-30 12:00Z',
    '20300130T1300+01',
    '2030-030 12:00:00 Z',
    '2030-W05-3 06:30 -05:30',
  ])
    t.equal(parseDate(text), noon, text);
  for (const text of ['2030', '2030-01', '12:00', '2030-366', '2030-01-30 25:00'])
    t.equal(parseDate(text), undefined, text);
  t.same(['P1D5M', 'P1M', 'P1Y', 'PT', 'P1S1D', 'PT1.5S'].map(parseTime), [
    86_700_000,
    30 * 86_400_000,
    365 * 86_400_000,
    undefined,
    undefined,
    undefined,
  ]);
  // The ends are those that Pacemaker's iso8601 tool gives.
  for (const [start, period, end] of [
    ['2030-01-31', 'P1M', '2030-02-28'],
    ['2030-01-31', 'P2M1D', '2030-04-01'],
    ['2028-02-29', 'P1Y', '2029-03-01'],
    ['2028-02-29', 'P1Y1M', '2029-04-01'],
    ['2030-12-31 23:00', 'P1WT2H', '2031-01-08 01:00'],
  ])
    t.equal(addDuration(parseDate(start), parsePeriod(period)), parseDate(end), `${start} and ${period}`);
});

t.test('any words give a rule or a refusal', async (t) => {
  const vocabulary =
    '( ) and or defined date gt in_range to duration date-spec hours=1 a eq integer op resource ::'.split(
      ' ',
    );
  const words = fc.array(fc.oneof({ arbitrary: fc.constantFrom(...vocabulary), weight: 9 }, fc.string()), {
    maxLength: 12,
  });
  const property = fc.property(words, (given) => {
    try {
      return (
        typeof holds(parseRule(given, true), { evaluationTime: new EvaluationTime(NOW), node }) === 'boolean'
      );
    } catch (error) {
      return error instanceof CommandRefused;
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 8, numRuns: 1500 }));
  t.throws(() => parseRule(Array(100_000).fill('(')), /nested more than 16 deep/);
});
