import type { Tunnel } from '../model/table.js';

export const TUNNEL_FORMS = 'ipip, gre, "gre csum", or "gue PORT" with an optional csum or remcsum';

/** Reads such as `gue 6080 csum`. Undefined if the text is none of TUNNEL_FORMS. */
export function parseTunnel(text: string): Tunnel | undefined {
  const words = text
    .trim()
    .toLowerCase()
    .split(/[\s:,]+/);
  const type = words.shift();
  if (type !== 'ipip' && type !== 'gue' && type !== 'gre') return undefined;
  const port = type === 'gue' ? words.shift() : '0';
  if (port === undefined || !/^\d{1,5}$/.test(port)) return undefined;
  if (type === 'gue' && (Number(port) < 1 || Number(port) > 65535)) return undefined;
  const allowed = { ipip: [], gre: ['csum'], gue: ['csum', 'remcsum'] } as const;
  const [word = 'nocsum', extra] = words;
  const checksum = (['nocsum', ...allowed[type]] as const).find((each) => each === word);
  return checksum && extra === undefined ? { type, port: Number(port), checksum } : undefined;
}
