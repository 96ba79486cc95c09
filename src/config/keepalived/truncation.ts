// What the text of a keepalived file says about whether its writer has finished. It holds for included files too.
import type { Loss } from '../../util/edit-guard.js';
import { splitAtBraces, withoutComment } from './words.js';

function statementsOf(text: string): string[] {
  return text.split('\n').flatMap((line) => splitAtBraces(withoutComment(line).text)).filter(Boolean);
}

function openBlocks(statements: readonly string[]): number {
  return statements.reduce((open, each) => (each === '{' ? open + 1 : each === '}' ? Math.max(0, open - 1) : open), 0);
}

/** Why a new version cannot be whole. A missing last brace is tolerated, but not one that comes with lost lines. */
export function whyUnfinished(before: string, after: string): string | undefined {
  const [former, present] = [statementsOf(before), statementsOf(after)];
  const settings = (statements: string[]): number => statements.filter((each) => each !== '}').length;
  return openBlocks(present) > openBlocks(former) && settings(present) < settings(former)
    ? 'the file looks cut off: it has lost lines, and ends within a block'
    : undefined;
}

/** For an included file, whose services are not known apart from the whole. */
export function lossOfIncluded(before: string, after: string): Loss | undefined {
  const [former, present] = [statementsOf(before), statementsOf(after)];
  const isStart = present.length < former.length && present.slice(0, -1).every((each, index) => each === former[index]);
  return isStart ? { effect: 'removes the end of the file', isLarge: true, endsEarly: true } : undefined;
}
