/**
 * The number of the last line, if the new text of a file looks cut off there: it ends without a line break,
 * part way through a line that the old text had. Such a stump often parses, as `gate 1` does for `gate 10`.
 */
export function cutOffLine(before: string, after: string): number | undefined {
  const stump = after.slice(after.lastIndexOf('\n') + 1);
  if (stump === '' || !before.endsWith('\n')) return undefined;
  const oldLines = before.split('\n').filter((line) => line.startsWith(stump));
  const wasWhole = oldLines.some((line) => line.trimEnd() === stump.trimEnd());
  return oldLines.length > 0 && !wasWhole ? after.split('\n').length : undefined;
}
