import { readFloatingAddress, USE_BGP } from '../../cluster/public/floating-address.js';
import type { Attributes } from '../../cluster/public/resources.js';
import { isNodeName, type HaGroup, type HaResource } from '../../heartbeat/public/ha-files.js';
import { parseAddress } from '../../model/address.js';
import { Diagnostics, didYouMean, type Parsed } from '../../util/diagnostic.js';
import { HIDDEN } from '../../util/secrets.js';
import { errorMessage, excerpt } from '../../util/text.js';
import { readLines } from './lines.js';

const MOST_RESOURCES = 2000;
const ADDRESS_SCRIPTS = ['IPaddr', 'IPaddr2', 'IPv6addr'];
const SYNC_SCRIPT = 'LVSSyncDaemonSwap';
const ADDRESS_USAGE = 'ADDRESS[/PREFIX[/INTERFACE[:LABEL]][/BROADCAST]]';

/** Reads haresources. `nodes` is undefined if any node may join. */
export function parseHaresources(text: string, file: string, nodes?: readonly string[]): Parsed<HaGroup[]> {
  const diagnostics = new Diagnostics(file, text);
  const groups: HaGroup[] = [];
  const claimed = new Map<string, number>();
  let count = 0;
  for (const { number: line, words } of readLines(text, true)) {
    if ((count += words.length - 1) > MOST_RESOURCES) {
      diagnostics.error(line, `the file has more than ${MOST_RESOURCES} resources`);
      break;
    }
    const [first = '', ...rest] = words;
    const preferredNode = first.toLowerCase();
    if (nodes ? !nodes.includes(preferredNode) : !isNodeName(preferredNode)) {
      const hint = didYouMean(preferredNode, nodes ?? []) || '; a line starts with the node that it prefers';
      diagnostics.error(line, `"${excerpt(first.split(':')[0] ?? '')}" is not a node of ha.cf${hint}`);
    } else if (rest.length === 0) {
      diagnostics.warning(line, 'the line names no resource');
    }
    const resources = rest.map(splitResource).filter(({ script }) => script !== SYNC_SCRIPT);
    if (resources.length < rest.length) {
      diagnostics.note(
        line,
        `${SYNC_SCRIPT} is not run: Ballast itself keeps connection sync going both ways`,
      );
    }
    for (const [index, resource] of resources.entries()) {
      try {
        claim(resource, index === 0, line, claimed);
      } catch (error) {
        diagnostics.error(line, errorMessage(error));
      }
    }
    if (resources.length > 0) groups.push({ line, preferredNode, resources });
  }
  if (count === 0 && !diagnostics.failed)
    diagnostics.warning(1, 'the file names no resource, so nothing will run');
  return diagnostics.finish(groups);
}

/** The parameters of the built-in address agent, or undefined for any other resource. */
export function addressParameters({ script, args }: HaResource): Attributes | undefined {
  if (!ADDRESS_SCRIPTS.includes(script)) return undefined;
  const [ip = '', ...rest] = (args[0] ?? '').split('/');
  // A part that is left out is told by its form: only an interface's name is not a number.
  const take = (numeric: boolean): string =>
    rest[0] === '' || /^(?:[\d.]+|[+-])$/.test(rest[0] ?? '') === numeric ? (rest.shift() ?? '') : '';
  const [netmask, nic, broadcast] = [take(true), take(false), take(true)];
  if (args.length !== 1 || rest.length > 0) throw new Error(`expected "${script}::${ADDRESS_USAGE}"`);
  const parameters = { ip, cidr_netmask: netmask, nic, broadcast, lvs_support: 'true' };
  return Object.fromEntries(Object.entries(parameters).filter(([, value]) => value !== ''));
}

function splitResource(word: string): HaResource {
  const [head = ''] = word.split('/');
  if (/^\d+\.[\d.]*$/.test(head)) return { script: 'IPaddr', args: [word] };
  const [script = '', ...args] = word.split('::');
  // Only the first :: is a separator here: an IPv6 address has its own.
  if (ADDRESS_SCRIPTS.includes(script)) return { script, args: args.length > 0 ? [args.join('::')] : [] };
  // `db2::1` is a script and its argument, although it reads as an address too.
  if (/^(?:[23][\da-f]{3}|f[cde][\da-f]{2}):/i.test(head) && parseAddress(head))
    return { script: 'IPaddr', args: [word] };
  return { script, args };
}

/** Checks a resource, and that no other line has its address or, if it is a group's first, its key. */
function claim(resource: HaResource, isKey: boolean, line: number, claimed: Map<string, number>): void {
  const { script, args } = resource;
  if (!/^\w[\w.@+-]*$/.test(script)) {
    // What follows a mistyped "::" is an argument, and may be a password.
    const shown = script.replace(/(?<=[:;=]).+/s, HIDDEN);
    throw new Error(`"${excerpt(shown)}" is not the name of a script in resource.d or init.d`);
  }
  const parameters = addressParameters(resource);
  const address = parameters && readFloatingAddress(parameters).address;
  if (address === undefined && !isKey) return;
  const key = address ?? [script, ...args].join('::');
  const earlier = claimed.get(key);
  if (earlier !== undefined) {
    const rule = address === undefined ? 'starts the group' : 'is already';
    throw new Error(
      `${address ?? script} ${rule} on line ${earlier}${address ? `; ${USE_BGP}` : ' too; the first resource must be unique'}`,
    );
  }
  claimed.set(key, line);
}
