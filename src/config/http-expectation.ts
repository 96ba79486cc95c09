import type { HttpExpectation } from '../checks/public/probe.js';

export const EXPECTATION_FORM = 'status=CODES, digest=MD5 or both';

/** Reads `200`, `200-299` or `2xx`. */
export function parseStatusRange(word: string): [number, number] | undefined {
  const range = word.replace(/^(\d)xx$/, (_, digit: string) => `${digit}00-${digit}99`);
  const [, least, most = least] = /^([1-5]\d\d)(?:-([1-5]\d\d))?$/.exec(range) ?? [];
  return Number(least) <= Number(most) ? [Number(least), Number(most)] : undefined;
}

/** Whoever lists a redirect as healthy wants to see it, not where it leads. */
export function listsRedirect(statuses: HttpExpectation['statuses']): boolean {
  return statuses.some(([least, most]) => least < 400 && most >= 300);
}

/** What one URL must answer. Undefined unless the words have EXPECTATION_FORM. */
export function parseExpectation(words: readonly string[]): Partial<HttpExpectation> | undefined {
  let expects: Partial<HttpExpectation> = {};
  for (const word of words) {
    const digest = /^digest=([\da-f]{32})$/i.exec(word)?.[1]?.toLowerCase();
    const statuses = /^status=(.+)/.exec(word)?.[1]?.split(',').map(parseStatusRange);
    if (digest !== undefined) expects = { ...expects, digest };
    else if (!statuses?.every((range) => range !== undefined)) return undefined;
    else expects = { ...expects, statuses, ...(listsRedirect(statuses) && { followRedirects: false }) };
  }
  return expects;
}
