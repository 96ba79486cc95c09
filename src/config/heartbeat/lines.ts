export interface NumberedLine {
  readonly number: number;
  readonly words: readonly string[];
}

/** The words of each line that has any. `#` starts a comment; with `joining`, a final `\` continues a line. */
export function readLines(text: string, joining = false): NumberedLine[] {
  const lines: NumberedLine[] = [];
  let open: string[] | undefined;
  text.split('\n').forEach((raw, index) => {
    const hash = raw.indexOf('#');
    const content = (hash < 0 ? raw : raw.slice(0, hash)).trimEnd();
    const continues = joining && content.endsWith('\\');
    const found = (continues ? content.slice(0, -1) : content).match(/\S+/g) ?? [];
    const words = open ?? [];
    if (words.length === 0 && found.length > 0) lines.push({ number: index + 1, words });
    for (const word of found) words.push(word);
    open = continues ? words : undefined;
  });
  return lines;
}
