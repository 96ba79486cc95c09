import { didYouMean } from '../../../util/diagnostic.js';
import { excerpt } from '../../../util/text.js';
import {
  trackedKey,
  type FileTracker,
  type ProcessTracker,
  type ScriptTracker,
  type Tracked,
  type Tracker,
} from '../../../vrrp/public/config.js';
import { Block } from '../block.js';
import { LARGEST_UNSIGNED, type ParseContext } from '../context.js';
import { describePlace } from '../findings.js';
import type { Statement } from '../tree.js';
import { splitEscapedWords } from '../words.js';
import { isLinkName } from './entry-words.js';

const DEFINING_KEYWORDS: Readonly<Record<string, Tracker['kind']>> = {
  vrrp_script: 'script',
  track_file: 'file',
  vrrp_track_file: 'file',
  vrrp_track_process: 'process',
};
const TRACKING_KEYWORDS = {
  track_interface: 'interface',
  track_script: 'script',
  track_file: 'file',
  track_process: 'process',
} as const;
const LARGEST_WEIGHT = 254;
/** Looking for a likely spelling goes through every definition. */
const MOST_HINTS = 20;

type Weighting = Pick<Tracked, 'weight' | 'reverse'>;

export interface TrackedEntry extends Tracked {
  readonly statement: Statement;
}

interface Definition {
  readonly statement: Statement;
  /** Its place among the top-level blocks. */
  readonly position: number;
  /** Set at its first use. `tracker` is undefined if keepalived would not run it. */
  read?: { readonly tracker: Tracker | undefined; readonly weighting: Weighting };
}

/** The scripts, files and processes that a file defines, and their uses by instances and groups. */
export class TrackerDefinitions {
  private readonly definitions = new Map<string, Definition>();
  private readonly positions: ReadonlyMap<Statement, number>;
  private hints = 0;

  constructor(
    top: Block,
    private readonly context: ParseContext,
  ) {
    this.positions = new Map(top.statements.map((statement, position) => [statement, position]));
    top.statements.forEach((statement, position) => {
      const kind = DEFINING_KEYWORDS[statement.keyword];
      const key = kind && trackedKey({ kind, name: statement.values[0] ?? '' });
      const first = key && this.definitions.get(key)?.statement;
      if (first)
        context.findings.warning(
          statement,
          `the ${first.keyword} of ${describePlace(first, statement)} has this name, and counts`,
        );
      else if (key) this.definitions.set(key, { statement, position });
    });
  }

  /** What the `track_` lists of an instance or a group name. */
  trackedBy(user: Statement): TrackedEntry[] {
    const entries = new Map<string, TrackedEntry>();
    for (const { keyword, children } of user.children) {
      if (!Object.hasOwn(TRACKING_KEYWORDS, keyword)) continue;
      const kind = TRACKING_KEYWORDS[keyword as keyof typeof TRACKING_KEYWORDS];
      for (const statement of children) {
        const entry = this.entryOf(kind, statement, user);
        if (entry && !entries.has(trackedKey(entry))) entries.set(trackedKey(entry), entry);
      }
    }
    return [...entries.values()];
  }

  /** The trackers with these keys. It warns of the scripts and processes that no list names. */
  finish(used: ReadonlySet<string>): Tracker[] {
    return [...this.definitions].flatMap(([key, { statement, read }]) => {
      if (!read && !key.startsWith('file'))
        this.context.findings.advice(
          statement,
          `no instance tracks this ${statement.keyword}, so it has no effect`,
        );
      return (used.has(key) && read?.tracker) || [];
    });
  }

  private entryOf(kind: Tracked['kind'], statement: Statement, user: Statement): TrackedEntry | undefined {
    const { findings } = this.context;
    const name = statement.keyword;
    const own = this.weightingIn(statement, statement.values);
    if (kind === 'interface') {
      return isLinkName(name)
        ? { kind, name, weight: 0, reverse: false, ...own, statement }
        : findings.error(statement, `"${excerpt(name, 40)}" cannot be the name of an interface`);
    }
    const definition = this.definitions.get(trackedKey({ kind, name }));
    if (!definition) {
      const keys = ++this.hints > MOST_HINTS ? [] : [...this.definitions.keys()];
      const names = keys.filter((key) => key.startsWith(kind)).map((key) => key.slice(kind.length + 1));
      return findings.warning(
        statement,
        `no ${kind} is defined as "${excerpt(name, 40)}", so nothing is tracked${didYouMean(name, names)}`,
      );
    }
    const { tracker, weighting } = (definition.read ??= this.read(kind, name, definition.statement));
    if (definition.position > (this.positions.get(user) ?? 0)) {
      const where = describePlace(definition.statement, statement);
      return findings.warning(
        statement,
        `${excerpt(name, 40)} is defined further down, on ${where}, so as in keepalived it is not tracked; move that block up`,
      );
    }
    return tracker && { kind, name, ...weighting, ...own, statement };
  }

  private read(kind: Tracker['kind'], name: string, statement: Statement): NonNullable<Definition['read']> {
    const block = new Block(statement.children, this.context.findings);
    const weight = block.last('weight');
    const weighting = {
      weight: kind === 'file' ? 1 : 0,
      reverse: false,
      ...(weight && this.weightingIn(weight, ['weight', ...weight.values])),
    };
    const tracker = { script: this.script, file: this.file, process: this.process }[kind](
      name,
      block,
      statement,
    );
    return { tracker, weighting };
  }

  /** `weight N [reverse|noreverse]`. */
  private weightingIn(
    statement: Statement,
    [option, number, direction, surplus]: readonly string[],
  ): Partial<Weighting> {
    const { findings } = this.context;
    if (option === undefined || option.startsWith('//')) return {};
    if (option !== 'weight') {
      findings.warning(
        statement,
        `"${excerpt(option, 40)}" is dropped; a line holds one name, and perhaps its weight`,
      );
      return {};
    }
    const written = { ...statement, keyword: 'weight', values: number === undefined ? [] : [number] };
    const weight = new Block([], findings).readInteger(written, -LARGEST_WEIGHT, LARGEST_WEIGHT, 'lenient');
    const isDirection = direction === 'reverse' || direction === 'noreverse';
    if (!/^(?:\/\/|$)/.test((isDirection ? surplus : direction) ?? ''))
      findings.advice(statement, 'the words after the weight are dropped');
    return {
      ...(weight !== undefined && { weight }),
      ...(isDirection && { reverse: direction === 'reverse' }),
    };
  }

  private readonly script = (name: string, block: Block, statement: Statement): ScriptTracker | undefined => {
    const { scripts, findings } = this.context;
    if (!block.last('script'))
      return findings.warning(statement, 'it has no script line, so it is not tracked');
    const command = scripts.tracked(block);
    const intervalMs = block.timeMs('interval') ?? 1000;
    return (
      command && {
        kind: 'script',
        name,
        command,
        intervalMs,
        timeoutMs: block.timeMs('timeout') ?? intervalMs,
        rise: block.integer('rise', 1, LARGEST_UNSIGNED) ?? 1,
        fall: block.integer('fall', 1, LARGEST_UNSIGNED) ?? 1,
        startsFailed: block.has('init_fail'),
      }
    );
  };

  private readonly file = (name: string, block: Block, statement: Statement): FileTracker | undefined => {
    const path = block.word('file');
    if (path === undefined)
      return this.context.findings.warning(statement, 'it names no file, so it is not tracked');
    const words = block.last('init_file')?.values;
    const initial = words && {
      value: Number(words.find((word) => /^-?\d{1,10}$/.test(word)) ?? 0),
      overwrites: words.includes('overwrite'),
    };
    return { kind: 'file', name, path, initial };
  };

  private readonly process = (
    name: string,
    block: Block,
    statement: Statement,
  ): ProcessTracker | undefined => {
    const [, program, ...parameters] = splitEscapedWords(block.last('process')?.text ?? '');
    if (!program)
      return this.context.findings.warning(statement, 'it names no process, so it is not tracked');
    const match = block.last('param_match');
    const most = block.integer('quorum_max', 0, LARGEST_UNSIGNED) ?? Infinity;
    const delayMs = block.timeMs('delay', true) ?? 0;
    const usualMatch = parameters.length > 0 || match ? 'exact' : 'none';
    return {
      kind: 'process',
      name,
      program,
      usesCommandLine: block.has('full_command') || program.length > 15 || parameters.length > 0,
      parameters,
      parameterMatch: match?.values.length
        ? (block.choice('param_match', ['initial', 'partial']) ?? usualMatch)
        : usualMatch,
      least: Math.min(block.integer('quorum', 1, LARGEST_UNSIGNED) ?? 1, most),
      most,
      riseMs: block.timeMs('fork_delay', true) ?? delayMs,
      fallMs: block.timeMs('terminate_delay', true) ?? delayMs,
    };
  };
}
