/** What the text of a new version says about whether its writer has finished. */
import { formatEndpoint } from '../model/address.js';
import type { Config, Service } from '../model/config.js';
import { serviceKey } from '../model/table.js';
import { lossOfServers, type Loss } from '../util/edit-guard.js';

/** A section header, or the key of a line. A line that has been commented out still counts, as no cut does that. */
const HEADER_OR_KEY = /^[ \t#;]*(\[[^\]\n]*\]|[\w-]+(?=[ \t]*=))/gm;

/** A comment, or a server with weight 0. No cut makes either out of a server in use. */
const DEPOOLED = /^\s*#|\s(?:gate|masq|ipip)\s+0\b/;
const SERVER_LINE = /^\s*real6?\s*=/i;

interface ServiceFile {
  readonly text: string;
  readonly config: Config;
}

/**
 * How a text that lacks its last line break ends. A `cut` line is the start of a former line, and often parses, as
 * `gate 1` does for `gate 10`. A `changed` line may be the start of what is being written.
 */
export function unfinishedEnd(before: string, after: string): 'cut' | 'changed' | undefined {
  const end = after.slice(after.lastIndexOf('\n') + 1);
  const formerLines = before.split('\n').filter((line) => line.startsWith(end));
  if (formerLines.some((line) => line.trimEnd() === end.trimEnd())) return undefined;
  // Where the former text had no last line break either, its absence alone proves nothing.
  const losesLaterLines = before.startsWith(after) && before.slice(after.length).trimEnd().includes('\n');
  if (formerLines.length > 0 && (before.endsWith('\n') || losesLaterLines)) return 'cut';
  const isDepool = DEPOOLED.test(end) && differsInOneLine(before, after);
  return isDepool || after.startsWith(before) ? undefined : 'changed';
}

/** What a new version of a service file takes away. */
export function lossOfConfig(before: ServiceFile, after: ServiceFile): Loss | undefined {
  const loss = largestLoss(before, after);
  return loss && { ...loss, endsEarly: endsEarly(before, after) };
}

function endsEarly(before: ServiceFile, after: ServiceFile): boolean {
  const keyOf = ({ entry }: Service): string => serviceKey(entry.id);
  const [former, present] = [before.config.services, after.config.services];
  const [formerLast, last] = [former.at(-1), present.at(-1)];
  if (!formerLast || !last) return false;
  return keyOf(formerLast) === keyOf(last)
    ? SERVER_LINE.test(lastLine(after.text)) && stopsShort(serversOf(formerLast), serversOf(last))
    : stopsShort(former.map(keyOf), present.map(keyOf));
}

/** Whether a list ends with one of the former items, and has lost the item that was last. */
function stopsShort(former: readonly string[], present: readonly string[]): boolean {
  return former.includes(present.at(-1) ?? '') && !present.includes(former.at(-1) ?? '');
}

function largestLoss(before: ServiceFile, after: ServiceFile): Loss | undefined {
  const services = new Map(after.config.services.map((service) => [serviceKey(service.entry.id), service]));
  const instances = new Set(after.config.vrrp?.instances.map(({ name }) => name));
  const lost = before.config.vrrp?.instances.find(({ name }) => !instances.has(name));
  if (lost) return { effect: `removes the instance ${lost.name}`, isLarge: true };
  const losses: Loss[] = [];
  for (const service of before.config.services) {
    const successor = services.get(serviceKey(service.entry.id));
    if (!successor) return { effect: `removes the service ${service.name}`, isLarge: true };
    const loss = lossOfServers(serversOf(service), serversOf(successor));
    if (!loss) continue;
    // One line can hold a range of servers.
    const isDepool =
      loss.isLarge && successor.servers.length > 0 && differsInOneLine(before.text, after.text);
    losses.push({ effect: `${loss.effect} of ${service.name}`, isLarge: loss.isLarge && !isDepool });
  }
  const keepsEnd = lastLine(before.text) === lastLine(after.text);
  const ofSettings = keepsEnd ? undefined : lossOfSettings(before.text, after.text);
  return ofSettings ?? losses.find(({ isLarge }) => isLarge) ?? losses[0];
}

/** A section or a setting, other than a server, that a new version no longer has. */
export function lossOfSettings(before: string, after: string): Loss | undefined {
  const left = countKeys(after);
  for (const [key, count] of countKeys(before)) {
    if (/^real6?$/.test(key) || (left.get(key) ?? 0) >= count) continue;
    const effect = `removes ${key.startsWith('[') ? 'a section' : 'a setting'}`;
    return { effect, isLarge: true, endsEarly: isStartOf(keysOf(before), keysOf(after)) };
  }
  return undefined;
}

/** For a file with one item on each line. */
export function lossOfLines(before: string, after: string): Loss | undefined {
  const [former, present] = [statementsOf(before), statementsOf(after)];
  if (present.length >= former.length) return undefined;
  const firstWords = (lines: string[]): string[] => lines.map((line) => line.trim().replace(/\s.*/, ''));
  return {
    effect: 'removes a line',
    isLarge: true,
    endsEarly: isStartOf(firstWords(former), firstWords(present)),
  };
}

function isStartOf(whole: readonly string[], start: readonly string[]): boolean {
  return start.every((item, index) => item === whole[index]);
}

function keysOf(text: string): string[] {
  return Array.from(text.matchAll(HEADER_OR_KEY), ([, key = '']) => key.toLowerCase());
}

function serversOf({ servers }: Service): string[] {
  return servers.map((server) => formatEndpoint(server));
}

function countKeys(text: string): Map<string, number> {
  const counts = new Map<string, number>();
  for (const key of keysOf(text)) counts.set(key, (counts.get(key) ?? 0) + 1);
  return counts;
}

function statementsOf(text: string): string[] {
  return text.split('\n').filter((line) => /^\s*[^\s#]/.test(line));
}

function differsInOneLine(before: string, after: string): boolean {
  const [former, present] = [statementsOf(before), statementsOf(after)];
  const first = former.findIndex((line, index) => line !== present[index]);
  const rest = former.slice(first + 1).join('\n');
  return [first, first + 1].some((start) => present.slice(start).join('\n') === rest);
}

function lastLine(text: string): string {
  const trimmed = text.trimEnd();
  return trimmed.slice(trimmed.lastIndexOf('\n') + 1);
}
