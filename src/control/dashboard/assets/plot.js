import { svg } from './dom.js';

/** @typedef {[x: number, y: string][]} Run Points that are joined by a line. */

const HEIGHT = 20;

/**
 * The top of a scale that several plots share, so that they can be compared.
 * @param {(number | null)[][]} series
 */
export function peakOf(series) {
  return Math.max(1, ...series.map((values) => Math.max(...values.map((value) => value ?? 0))));
}

/**
 * A small plot. Null is a gap, and a negative value is a failed check, which is drawn as a bar.
 * @param {(number | null)[]} values
 * @param {number} peak
 * @param {string} kind
 */
export function plot(values, peak, kind) {
  /** @type {Run[]} */
  const runs = [[]];
  let failures = '';
  values.forEach((value, x) => {
    if (value !== null && value < 0) failures += `M${x - 0.5} 0h1V${HEIGHT}h-1Z`;
    if (value === null || value < 0) runs.push([]);
    else runs.at(-1)?.push([x, (HEIGHT - 1 - ((HEIGHT - 2) * value) / peak).toFixed(1)]);
  });
  const drawn = runs.filter((run) => run.length > 0);
  /** @param {Run} run */
  const line = (run) => `M${run.join('L')}h0`;
  /** @param {Run} run */
  const area = (run) => `${line(run)}V${HEIGHT}H${run[0]?.[0]}Z`;
  const frame = { viewBox: `0 0 ${values.length - 1} ${HEIGHT}`, preserveAspectRatio: 'none' };
  return svg(
    'svg',
    { class: `plot ${kind}`, 'aria-hidden': 'true', ...frame },
    svg('path', { class: 'area', d: drawn.map(area).join('') }),
    svg('path', { class: 'line', d: drawn.map(line).join('') }),
    svg('path', { class: 'failures', d: failures }),
  );
}

/**
 * One bar, divided by `{ class: amount }`. Even one in thousands gets a visible part.
 * @param {Record<string, number>} amounts
 */
export function shares(amounts) {
  const total = Object.values(amounts).reduce((sum, amount) => sum + amount, 0);
  let x = 0;
  const parts = Object.entries(amounts).map(([name, amount]) => {
    const width = amount && Math.max(1.5, (100 * amount) / total);
    return svg('rect', { class: name, x: (x += width) - width, width, height: 1 });
  });
  const frame = { viewBox: `0 0 ${x || 1} 1`, preserveAspectRatio: 'none' };
  return svg('svg', { class: 'shares', 'aria-hidden': 'true', ...frame }, parts);
}
