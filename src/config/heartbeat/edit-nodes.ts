/** Adds a node to the text of ha.cf, or removes one. Comments and all other lines stay as they are. */
import { linkNames, type HaConfig } from '../../heartbeat/public/ha-files.js';

/** The interfaces that have ucast lines, in the order of the file. A new node needs an address on each. */
export function unicastLinks({ media }: HaConfig): string[] {
  return linkNames({ media: media.filter(({ kind }) => kind === 'ucast') });
}

/** `hosts` has one address for each of `unicastLinks`. What the file has already is not added again. */
export function withNode(text: string, config: HaConfig, name: string, hosts: readonly string[]): string {
  const lines = text.split('\n');
  const end = text.includes('\r\n') ? '\r' : '';
  // A ucast line goes below its like, where the same udpport applies.
  const insert = (line: string, isLike: (words: string[]) => boolean): void => {
    const last = lines.findLastIndex((each) => isLike(wordsOf(each)));
    lines.splice(last + 1, 0, line + end);
  };
  if (!config.nodes.includes(name)) insert(`node ${name}`, ([first]) => first === 'node');
  for (const [index, link] of unicastLinks(config).entries()) {
    const host = hosts[index];
    const isThere = config.media.some(
      (each) => each.kind === 'ucast' && each.device === link && each.host === host,
    );
    if (!isThere) insert(`ucast ${link} ${host}`, ([first, device]) => first === 'ucast' && device === link);
  }
  return endedByLineBreak(lines);
}

/** Also removes the ucast addresses that are the node's name or among `hosts`, unless they are the last of their link. */
export function withoutNode(text: string, config: HaConfig, name: string, hosts: readonly string[]): string {
  const isOfNode = (word: string): boolean => [name, ...hosts].includes(word.toLowerCase());
  const hasOthers = (link: string | undefined): boolean =>
    config.media.some((each) => each.device === link && !(each.kind === 'ucast' && isOfNode(each.host)));
  const lines = text.split('\n').flatMap((line) => {
    const [first, device] = wordsOf(line);
    if (first === 'node') return withoutWords(line, 1, (word) => word.toLowerCase() === name);
    return first === 'ucast' && hasOthers(device) ? withoutWords(line, 2, isOfNode) : line;
  });
  return endedByLineBreak(lines);
}

/** The directive is in lower case. */
function wordsOf(line: string): string[] {
  const [first = '', ...rest] = line.replace(/#.*/s, '').match(/[^\s,]+/g) ?? [];
  return [first.toLowerCase(), ...rest];
}

/** Nothing is left of a line that keeps only its first `fixed` words. */
function withoutWords(line: string, fixed: number, isRemoved: (word: string) => boolean): string[] {
  const words = wordsOf(line);
  const kept = words.filter((word, index) => index < fixed || !isRemoved(word));
  if (kept.length === words.length) return [line];
  const rest = /\s*#.*|\r$/s.exec(line)?.[0] ?? '';
  return kept.length === fixed ? [] : [kept.join(' ') + rest];
}

/** A reload takes a file without its last line break for one that is cut off. */
function endedByLineBreak(lines: readonly string[]): string {
  return lines.join('\n') + (lines.at(-1) === '' ? '' : '\n');
}
