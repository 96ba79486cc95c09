// Completion reads each command's own help, so there is no second list of commands and flags to go stale.
import type { ConnectionFlags } from '../client/connect.js';

export interface CompletionNames {
  readonly services: readonly string[];
  readonly servers: readonly string[];
}

export interface Sources {
  /** What `ballast PATH... --help` prints. */
  help(path: readonly string[]): Promise<string>;
  /** Asks the daemon. */
  names(flags: ConnectionFlags): Promise<CompletionNames>;
}

/** An argument, or the value of a flag. */
interface Slot {
  readonly name: string;
  readonly choices: readonly string[];
}

interface Help {
  readonly commands: readonly string[];
  readonly flags: ReadonlyMap<string, Slot | undefined>;
  readonly slots: readonly Slot[];
}

/** A name from a pool must not put a shell's special characters on the command line. */
const PLAIN_WORD = /^[\w.:@/+-]+$/;

/** The words that could end `line`. With none, the shell offers file names. */
export async function complete(line: string, sources: Sources): Promise<string[]> {
  const [, ...words] = line.trimStart().split(/\s+/);
  const last = words.pop() ?? '';
  if (words[0] === 'help') words.shift();
  const path: string[] = [];
  let help = parseHelp(await sources.help(path), path);
  // Only words that the help lists as commands are ever run.
  while (help.commands.includes(words[0] ?? '')) {
    path.push(...words.splice(0, 1));
    help = parseHelp(await sources.help(path), path);
  }

  const values = new Map<string, string>();
  const typed = words.flatMap((word) => /^(--[\w-]+)=(.*)/.exec(word)?.slice(1) ?? word);
  let flag: string | undefined;
  let position = 0;
  for (const word of typed) {
    if (flag !== undefined) values.set(flag, word);
    else if (!word.startsWith('-')) position++;
    flag = flag === undefined && help.flags.get(word) ? word : undefined;
  }
  const joined = /^(--[\w-]+)=/.exec(last);
  flag = joined?.[1] ?? flag;

  const offer = async (): Promise<readonly string[]> => {
    if (flag !== undefined) return fill(help.flags.get(flag), values, sources);
    if (last.startsWith('-')) return [...help.flags.keys()].filter((name) => name.startsWith('--'));
    return position === 0 && help.commands.length > 0
      ? help.commands
      : fill(help.slots[position], values, sources);
  };
  return [...new Set(await offer())]
    .filter((word) => PLAIN_WORD.test(word))
    .map((word) => (joined?.[0] ?? '') + word)
    .filter((word) => word.startsWith(last));
}

async function fill(
  slot: Slot | undefined,
  values: ReadonlyMap<string, string>,
  sources: Sources,
): Promise<readonly string[]> {
  if (!slot || !['server', 'service', 'filter'].includes(slot.name)) return slot?.choices ?? [];
  const [stateDir, connect, cert, key, ca] = ['state-dir', 'connect', 'cert', 'key', 'ca'].map((name) =>
    values.get(`--${name}`),
  );
  const { services, servers } = await sources.names({ stateDir, connect, cert, key, ca });
  return [...(slot.name === 'server' ? [] : services), ...(slot.name === 'service' ? [] : servers)];
}

function parseHelp(text: string, path: readonly string[]): Help {
  const help = { commands: [] as string[], flags: new Map<string, Slot | undefined>(), slots: [] as Slot[] };
  const hasCommands = /^Usage:.* COMMAND/.test(text);
  // In pcs's grammar, a line such as `resource create ID` gives each form.
  const forms = text
    .split('\n')
    .map((line) => line.split(' '))
    .filter(([first]) => first === path.at(-1));
  if (forms.length > 0) {
    help.slots.push({
      name: 'verb',
      choices: forms.map(([, verb = '']) => verb).filter((verb) => /^[a-z]/.test(verb)),
    });
    for (const flag of text.match(/--[a-z][\w-]*/g) ?? []) help.flags.set(flag, undefined);
  }
  // A list of commands names no flags, but takes this one.
  if (hasCommands) help.flags.set('--help', undefined);
  let heading = '';
  // An entry's description may go on in lines that are indented further.
  for (const entry of text.replace(/\n {5,}/g, ' ').split('\n')) {
    if (/^\S/.test(entry)) heading = entry;
    const term = /^ {2,4}(\S.*?)(?: {2}|$)/.exec(entry)?.[1];
    if (term === undefined) continue;
    const listed = /\(choices: ((?:"[^"]*",? ?)+)/.exec(entry)?.[1] ?? '';
    const choices = listed.match(/[^", ]+/g) ?? [];
    const [word = ''] = term.split(/[ |]/);
    if (term.startsWith('-')) {
      const name = /<([^>]+)>/.exec(term)?.[1];
      for (const flag of term.match(/(?<![\w-])--?[\w-]+/g) ?? []) {
        help.flags.set(flag, name === undefined ? undefined : { name, choices });
      }
    } else if (hasCommands) help.commands.push(word);
    else if (heading === 'Arguments:') help.slots.push({ name: word, choices });
  }
  return help;
}
