/** The ways in which Pacemaker writes truth values, scores, times and roles. */
import { parseDuration } from '../../util/duration.js';
import { INFINITY, type Attributes, type ResourceRole } from '../public/resources.js';
import { periodMs } from './dates.js';

/** Attribute names come from users, and `constructor` is as good a name as any. */
export function valueOf(attributes: Attributes, name: string): string | undefined {
  return Object.hasOwn(attributes, name) ? attributes[name] : undefined;
}

export function parseScore(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[+-]?\d+$/.test(text)) return Math.max(-INFINITY, Math.min(INFINITY, Number(text)));
  if (!/^[+-]?inf(inity)?$/i.test(text)) return undefined;
  return text.startsWith('-') ? -INFINITY : INFINITY;
}

/** The score in a node attribute, which an agent may have written with a fraction or a unit. */
export function looseScore(text: string): number {
  return parseScore(text) ?? parseScore(/^\s*([+-]?\d+)/.exec(text)?.[1]) ?? 0;
}

export function formatScore(score: number): string {
  if (Math.abs(score) < INFINITY) return String(score);
  return score < 0 ? '-INFINITY' : 'INFINITY';
}

export function addScores(a: number, b: number): number {
  if (a <= -INFINITY || b <= -INFINITY) return -INFINITY;
  if (a >= INFINITY || b >= INFINITY) return INFINITY;
  return Math.max(-INFINITY, Math.min(INFINITY, a + b));
}

export function parseCount(text: string | undefined): number | undefined {
  return text !== undefined && /^\d{1,9}$/.test(text) ? Number(text) : undefined;
}

/** Milliseconds in `20`, `20s`, `500ms`, `2min`, `1hr` or an ISO 8601 period such as `PT5M`. */
export function parseTime(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (!text.startsWith('P')) return parseDuration(text.replace(/(?<=\d ?)(ms|s|m|h)[a-z]*$/i, '$1'));
  return periodMs(text);
}

const ROLES: ReadonlyMap<string, ResourceRole> = new Map([
  ['stopped', 'Stopped'],
  ['started', 'Started'],
  ['unpromoted', 'Unpromoted'],
  ['slave', 'Unpromoted'],
  ['promoted', 'Promoted'],
  ['master', 'Promoted'],
]);

export function parseRole(text: string | undefined): ResourceRole | undefined {
  return text === undefined ? undefined : ROLES.get(text.toLowerCase());
}

export function oneOf<Word extends string>(
  text: string | undefined,
  words: readonly Word[],
): Word | undefined {
  const lower = text?.toLowerCase();
  return lower === undefined ? undefined : words.find((word) => word.toLowerCase() === lower);
}

/** By code unit, so that the order is the same in every locale. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}
