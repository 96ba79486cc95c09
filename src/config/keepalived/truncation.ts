// What the text of a keepalived file says about whether its writer has finished. It holds for included files too.
import type { Loss } from '../../util/edit-guard.js';
import { splitAtBraces, withoutComment } from './words.js';

function statementsOf(text: string): string[] {
  return text
    .split('\n')
    .flatMap((line) => splitAtBraces(withoutComment(line).text))
    .filter(Boolean);
}

function openBlocks(text: string): number {
  let open = 0;
  for (const [token] of text.matchAll(/"[^"\n]*"?|\\[#!]|[#!][^\n]*|[{}]/g)) {
    if (token === '{') open++;
    else if (token === '}' && open > 0) open--;
  }
  return open;
}

/** Why a new version cannot be whole. A missing last brace is tolerated, but not one that comes with lost text. */
export function whyUnfinished(before: string, after: string): string | undefined {
  const open = openBlocks(after);
  if (open === 0 || open <= openBlocks(before)) return undefined;
  const [former, present] = [statementsOf(before), statementsOf(after)];
  const [had, has] = [former.filter((each) => each !== '}'), present.filter((each) => each !== '}')];
  const isCutInLastLine = had.at(-1) !== has.at(-1) && had.at(-1)?.startsWith(has.at(-1) ?? '');
  return has.length < had.length || isCutInLastLine
    ? 'the file looks cut off: it has lost text, and ends within a block'
    : undefined;
}

/** For an included file, whose services are not known apart from the whole. */
export function lossOfIncluded(before: string, after: string): Loss | undefined {
  if (after.startsWith(before)) return undefined;
  const [former, present] = [statementsOf(before), statementsOf(after)];
  const isStart =
    present.length < former.length && present.slice(0, -1).every((each, index) => each === former[index]);
  return isStart ? { effect: 'removes the end of the file', isLarge: true, endsEarly: true } : undefined;
}
