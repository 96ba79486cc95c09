/** The fewest usable servers that allow a failed one to be removed. */
export function floorOf(listed: number, threshold: number): number {
  // In binary, 25 * 0.28 is a little over 7, which would ask for an eighth server.
  return Math.round(listed * threshold * 1e9) / 1e9;
}
