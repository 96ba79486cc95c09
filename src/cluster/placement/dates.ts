/** Dates and periods in rules. Luxon does the calendar; this file adds what Pacemaker allows beyond ISO 8601. */
import { createRequire } from 'node:module';
import type * as Luxon from 'luxon';
import { withReservedDescriptors } from '../../util/load-module.js';
import type { Attributes, DateExpression } from '../public/resources.js';

let library: typeof Luxon | undefined;

/** Few clusters use dates, and loading the library would slow every command. */
function luxon(): typeof Luxon {
  if (library) return library;
  library = withReservedDescriptors(() => createRequire(import.meta.url)('luxon') as typeof Luxon);
  // Looking up the system's locale takes longer than loading the library, and nothing here depends on it.
  library.Settings.defaultLocale = 'en-US';
  return library;
}

/** A whole day is required. Blanks may come before the time and the offset, and an offset needs no time. */
const DATE_PARTS = /^(\d{4}-?(?:\d\d-?\d\d|\d{3}|W\d\d-?\d))(?:[T ]([\d:]{4,8}))? ?(Z|[+-][\d:]{2,5})?$/;

/** Wall time of an ISO 8601 calendar, ordinal or week date. Without an offset it is local time. */
export function parseDate(text: string | undefined): number | undefined {
  const [, day, time = '00:00', offset = ''] = DATE_PARTS.exec(text?.trim() ?? '') ?? [];
  if (day === undefined) return undefined;
  const date = luxon().DateTime.fromISO(`${day}T${time}${offset}`);
  return date.isValid ? date.toMillis() : undefined;
}

/** Such as `2030-01-31 12:00:00Z`. */
export function formatDate(wallTime: number): string {
  return new Date(wallTime).toISOString().replace('T', ' ').replace(/\.\d+/, '');
}

export const DURATION_FIELDS = ['years', 'months', 'weeks', 'days', 'hours', 'minutes', 'seconds'] as const;

function readPeriod(text: string): Luxon.Duration | undefined {
  if (!/^P(T?\d{1,5}[YMWDHS])+T?$/.test(text)) return undefined;
  // Pacemaker does not insist on the T, as in P30S.
  const standard = text.includes('T') ? text : text.replace(/^P(\d+Y)?(\d+M)?(\d+W)?(\d+D)?/, '$&T');
  const period = luxon().Duration.fromISO(standard);
  return period.isValid ? period : undefined;
}

/** The fields of an ISO 8601 period such as `PT5M`. */
export function parsePeriod(text: string): Attributes | undefined {
  const period = readPeriod(text);
  return period && Object.fromEntries(DURATION_FIELDS.map((name) => [name, String(period[name])]));
}

/** The length of an ISO 8601 period, in which a month has 30 days and a year 365. */
export function periodMs(text: string): number | undefined {
  return readPeriod(text)?.toMillis();
}

/** As in Pacemaker, a month after 31 January is the end of February, but a year after 29 February is 1 March. */
export function addDuration(start: number, duration: Attributes): number {
  const [years = 0, months, weeks, days, hours, minutes, seconds] = DURATION_FIELDS.map(
    (name) => Number(duration[name]) || 0,
  );
  const date = luxon().DateTime.fromMillis(start);
  const inYear = date.plus({ years });
  const skippedDays = date.day - inYear.day;
  return inYear.plus({ days: skippedDays }).plus({ months, weeks, days, hours, minutes, seconds }).toMillis();
}

/** The fields that a date specification can test, and Luxon's names for them. */
export const CALENDAR_FIELDS = {
  seconds: 'second',
  minutes: 'minute',
  hours: 'hour',
  monthdays: 'day',
  weekdays: 'weekday',
  yeardays: 'ordinal',
  months: 'month',
  weeks: 'weekNumber',
  years: 'year',
  weekyears: 'weekYear',
} as const;

/** `9`, `9-16`, `9-` or `-16`. */
export function parseRange(text: string): readonly [number, number] | undefined {
  const match = /^(\d*)(-?)(\d*)$/.exec(text.length <= 20 ? text : '');
  if (!match || !/\d/.test(text)) return undefined;
  const [, low, dash, high] = match;
  return dash ? [Number(low), high ? Number(high) : Infinity] : [Number(text), Number(text)];
}

/**
 * The time at which rules are evaluated. It also records the earliest later time at which a result would
 * change.
 */
export class EvaluationTime {
  recheckAt: number | undefined;
  /** A rule is evaluated for every node, and its dates are the same on all. */
  private readonly results = new Map<DateExpression, boolean>();

  constructor(readonly now: number) {}

  /** Whether `time` has come. If it has not, the placement is to be computed again then. */
  hasPassed(time: number): boolean {
    if (time <= this.now) return true;
    this.recheckAt = Math.min(this.recheckAt ?? time, time);
    return false;
  }

  satisfies(expression: DateExpression): boolean {
    const result = this.results.get(expression) ?? this.evaluate(expression);
    this.results.set(expression, result);
    return result;
  }

  private evaluate({ operation, start: startText, end: endText, duration, spec }: DateExpression): boolean {
    if (operation === 'date_spec') return this.matches(spec ?? {});
    const start = parseDate(startText);
    const end =
      parseDate(endText) ?? (start !== undefined && duration ? addDuration(start, duration) : undefined);
    // Dates count in whole seconds, and a range includes its last one.
    if (operation === 'gt') return start !== undefined && this.hasPassed(start + 1000);
    if (operation === 'lt') return end !== undefined && !this.hasPassed(end);
    if (start === undefined && end === undefined) return false;
    return (
      (start === undefined || this.hasPassed(start)) && (end === undefined || !this.hasPassed(end + 1000))
    );
  }

  private matches(spec: Attributes): boolean {
    const next = new Date(this.now);
    if (spec.seconds !== undefined) next.setSeconds(next.getSeconds() + 1, 0);
    else if (spec.minutes !== undefined) next.setSeconds(60, 0);
    else next.setMinutes(60, 0, 0);
    this.hasPassed(next.getTime());
    const now = luxon().DateTime.fromMillis(this.now);
    return Object.entries(CALENDAR_FIELDS).every(([name, field]) => {
      const range = parseRange(spec[name] ?? '');
      return !range || (now[field] >= range[0] && now[field] <= range[1]);
    });
  }
}
