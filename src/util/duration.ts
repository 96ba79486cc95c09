const UNIT_MS: Readonly<Record<string, number>> = {
  ms: 1,
  msec: 1,
  s: 1000,
  sec: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
};

/** Milliseconds in `500ms`, `0.5`, `10s`, `5m`, `2h` or `1d`. A bare number counts seconds. */
export function parseDuration(text: string): number | undefined {
  const match = /^(\d{1,12}(?:\.\d*)?|\.\d+) ?(ms|msec|s|sec|m|min|h|d)?$/i.exec(text.trim());
  const unitMs = UNIT_MS[match?.[2]?.toLowerCase() ?? 's'];
  return match && unitMs !== undefined ? Math.round(Number(match[1]) * unitMs) : undefined;
}

/** A short form for people, such as `250ms`, `1.5s` or `3m20s`. */
export function formatDuration(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)}ms`;
  if (ms < 60_000) return `${Number((ms / 1000).toFixed(1))}s`;
  const inTwoUnits = (count: number, per: number, large: string, small: string): string =>
    `${Math.floor(count / per)}${large}${count % per === 0 ? '' : `${count % per}${small}`}`;
  if (ms < 3_600_000) return inTwoUnits(Math.floor(ms / 1000), 60, 'm', 's');
  if (ms < 86_400_000) return inTwoUnits(Math.floor(ms / 60_000), 60, 'h', 'm');
  return inTwoUnits(Math.floor(ms / 3_600_000), 24, 'd', 'h');
}
