/**
 * Dates and periods in rules. A date library would change what stored rules mean: here a month after 31 January
 * is in March, where the libraries give the end of February.
 */
import type { Attributes, DateExpression } from '../public/resources.js';

const DAY_MS = 86_400_000;
const CALENDAR = String.raw`(?<month>\d\d)-?(?<day>\d\d)|(?<ordinal>\d{3})|W(?<week>\d\d)-?(?<weekday>[1-7])`;
const TIME = String.raw`(?<hour>\d\d):?(?<minute>\d\d)(?::?(?<second>\d\d))?`;
const ZONE = String.raw`(?<zone>Z|(?<sign>[+-])(?<zoneHours>\d\d)(?::?(?<zoneMinutes>\d\d))?)`;
const DATE = new RegExp(String.raw`^(?<year>\d{4})-?(?:${CALENDAR})(?:[T ]${TIME})? ?${ZONE}?$`);

/** Wall time of an ISO 8601 calendar, ordinal or week date. Without an offset it is local time. */
export function parseDate(text: string | undefined): number | undefined {
  const parts = DATE.exec(text?.trim() ?? '')?.groups;
  if (!parts) return undefined;
  const field = (name: string): number => Number(parts[name] ?? 0);
  const year = field('year');
  const month = parts.month === undefined ? 0 : field('month') - 1;
  let day = field('day') + field('ordinal');
  if (parts.week) day = 4 - isoWeekday(Date.UTC(year, 0, 4)) + (field('week') - 1) * 7 + field('weekday');
  const calendar = new Date(Date.UTC(year, month, day));
  if (parts.month && calendar.getUTCMonth() !== month) return undefined;
  if (parts.ordinal && calendar.getUTCFullYear() !== year) return undefined;
  if (field('week') > 53 || field('hour') > 24 || field('minute') > 59 || field('second') > 59)
    return undefined;
  const fields = [year, month, day, field('hour'), field('minute'), field('second')] as const;
  if (!parts.zone) return new Date(...fields).getTime();
  const offsetMs = (field('zoneHours') * 60 + field('zoneMinutes')) * 60_000;
  return Date.UTC(...fields) + (parts.sign === '-' ? offsetMs : -offsetMs);
}

/** Such as `2030-01-31 12:00:00Z`. */
export function formatDate(wallTime: number): string {
  return new Date(wallTime).toISOString().replace('T', ' ').replace(/\.\d+/, '');
}

function isoWeekday(utcDay: number): number {
  return new Date(utcDay).getUTCDay() || 7;
}

export const DURATION_FIELDS = ['years', 'months', 'weeks', 'days', 'hours', 'minutes', 'seconds'];

const PERIOD = /^P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?$/;

/** The fields of an ISO 8601 period such as `PT5M`. */
export function parsePeriod(text: string): Attributes | undefined {
  const parts = /\d/.test(text) && !/\d{6}/.test(text) ? PERIOD.exec(text) : null;
  return parts
    ? Object.fromEntries(DURATION_FIELDS.map((name, at) => [name, parts[at + 1] ?? '0']))
    : undefined;
}

export function addDuration(start: number, duration: Attributes): number {
  const part = (name: string): number => Number(duration[name] ?? 0);
  const date = new Date(start);
  date.setFullYear(
    date.getFullYear() + part('years'),
    date.getMonth() + part('months'),
    date.getDate() + part('weeks') * 7 + part('days'),
  );
  return date.getTime() + ((part('hours') * 60 + part('minutes')) * 60 + part('seconds')) * 1000;
}

/** The fields that a date specification can test, at a local time. */
export function calendarFields(wallTime: number): Record<string, number> {
  const date = new Date(wallTime);
  const day = Date.UTC(date.getFullYear(), date.getMonth(), date.getDate());
  const dayOfYear = (utcDay: number): number =>
    (utcDay - Date.UTC(new Date(utcDay).getUTCFullYear(), 0, 0)) / DAY_MS;
  // A week belongs to the year of its Thursday.
  const thursday = day + (4 - isoWeekday(day)) * DAY_MS;
  return {
    seconds: date.getSeconds(),
    minutes: date.getMinutes(),
    hours: date.getHours(),
    monthdays: date.getDate(),
    weekdays: isoWeekday(day),
    yeardays: dayOfYear(day),
    months: date.getMonth() + 1,
    weeks: Math.ceil(dayOfYear(thursday) / 7),
    years: date.getFullYear(),
    weekyears: new Date(thursday).getUTCFullYear(),
  };
}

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

  constructor(readonly now: number) {}

  /** Whether `time` has come. If it has not, the placement is to be computed again then. */
  hasPassed(time: number): boolean {
    if (time <= this.now) return true;
    this.recheckAt = Math.min(this.recheckAt ?? time, time);
    return false;
  }

  satisfies({ operation, start: startText, end: endText, duration, spec }: DateExpression): boolean {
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
    return Object.entries(calendarFields(this.now)).every(([name, value]) => {
      const range = parseRange(spec[name] ?? '');
      return !range || (value >= range[0] && value <= range[1]);
    });
  }
}
