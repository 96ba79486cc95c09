import { parseAddress } from '../../model/address.js';
import { didYouMean } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import { describePlace, StopReading, type Findings, type Place } from './findings.js';
import { homeOf, TOP_LEVEL, type Grammar } from './keywords.js';
import { splitAtBraces, splitWords } from './words.js';

/** A keyword that keepalived knows in its place, or an entry of a list. */
export interface Statement extends Place {
  /** Of an entry, its first word. */
  readonly keyword: string;
  readonly values: readonly string[];
  /** As written, for the values that have quoting rules of their own. */
  readonly text: string;
  /** What its block holds. */
  readonly children: readonly Statement[];
}

interface OpenBlock {
  readonly head: Statement | undefined;
  readonly grammar: Grammar | 'list';
  readonly children: Statement[];
  /** It is a list that is refused, unless it is empty. */
  readonly isLacking?: boolean;
  /** Its statements, other than servers and the entries of a list. */
  settings: number;
}

const NONE: readonly Statement[] = [];
/** Where one of these is not known, servers are lost or land in another service. */
const BEARS_SERVERS = /^(?:virtual_server(?:_group)?|real_server|sorry_server|include[rmwba]?)$/;
/** Looking for a likely spelling is slow, and a file with more is no keepalived.conf. */
const MOST_UNKNOWN = 1000;
/** The settings of a block are read in one turn of the event loop. */
const MOST_SETTINGS = 10_000;

/**
 * Nests statements as keepalived does: by the keywords that it knows, and not by the braces. So the block of an unknown
 * keyword is read as part of the one around it, and its `}` closes that one.
 */
export class TreeBuilder {
  private readonly top: OpenBlock = { head: undefined, grammar: TOP_LEVEL, children: [], settings: 0 };
  private readonly open: OpenBlock[] = [];
  /** The statement before, if it opened a block or was not known. */
  private previous: { readonly statement: Statement; readonly isKnown: boolean } | undefined;
  /** The last place since the top-level block began at which the braces went wrong. */
  private slip: Place | undefined;
  private unknown = 0;

  constructor(private readonly findings: Findings) {}

  addLine(line: string, place: Place): void {
    for (const text of splitAtBraces(line)) {
      const { previous } = this;
      this.previous = undefined;
      if (text === '{') {
        if (!previous?.isKnown) this.strayOpening(previous?.statement, place);
        continue;
      }
      if (previous?.isKnown) {
        this.slip = previous.statement;
        this.findings.warning(
          this.slip,
          `${previous.statement.keyword} has no "{", but still reaches to the next "}"`,
        );
      }
      if (text !== '}') this.addStatement(text, place);
      else if (!this.open.pop()) this.findings.warning(place, 'this "}" closes nothing');
    }
  }

  finish(): readonly Statement[] {
    const head = this.open[0]?.head;
    if (head) this.findings.warning(head, `${head.keyword} lacks its last "}"`);
    return this.top.children;
  }

  private addStatement(text: string, { file, line }: Place): void {
    const block = this.open.at(-1) ?? this.top;
    const words = splitWords(text);
    const [keyword = '', values] = [words[0], words.slice(1)];
    const known = block.grammar === 'list' ? undefined : block.grammar.get(keyword);
    const children: Statement[] | undefined = known?.block && [];
    const statement = { file, line, keyword, values, text, children: children ?? NONE };
    if (!known && BEARS_SERVERS.test(keyword)) return this.misplaced(statement, block);
    if (!known && block.grammar !== 'list') return this.unknownKeyword(statement, block.grammar);
    if (known && block.head && keyword !== 'real_server' && ++block.settings > MOST_SETTINGS)
      throw new StopReading(block.head, `${block.head.keyword} has more than ${MOST_SETTINGS} settings`);
    block.children.push(statement);
    // An empty list asks for nothing, and templates leave many.
    if (known?.support === 'lacking' && known.block !== 'list') this.findings.lacking(statement, keyword);
    if (block.isLacking && block.head && block.children.length === 1)
      this.findings.lacking(block.head, block.head.keyword);
    if (known?.support === 'idle') this.findings.advice(statement, `${keyword} has no effect in Ballast`);
    if (!known?.block || !children) return;
    if (block === this.top) this.slip = undefined;
    const isLacking = known.support === 'lacking' && known.block === 'list';
    this.open.push({ head: statement, grammar: known.block, children, isLacking, settings: 0 });
    this.previous = { statement, isKnown: true };
  }

  private misplaced(statement: Statement, { head }: OpenBlock): void {
    const { keyword } = statement;
    if (keyword.startsWith('include'))
      return this.findings.error(statement, `${keyword} needs a file, and a line of its own`);
    const where = head
      ? `inside the ${head.keyword} of ${describePlace(head, statement)}`
      : 'outside any virtual_server';
    const fix = this.slip
      ? `see ${describePlace(this.slip, statement)}`
      : `a "}" before it is ${head ? 'missing' : 'too many'}`;
    this.findings.error(
      statement,
      `${keyword} is ${where}, where keepalived would lose or move servers; ${fix}`,
    );
  }

  private unknownKeyword(statement: Statement, grammar: Grammar): void {
    const { keyword, values } = statement;
    this.previous = { statement, isKnown: false };
    if (++this.unknown > MOST_UNKNOWN)
      throw new StopReading(statement, `more than ${MOST_UNKNOWN} keywords are unknown`);
    const home = homeOf(keyword);
    const hint =
      home === undefined
        ? didYouMean(keyword.toLowerCase(), [...grammar.keys()]) || capitals(keyword, grammar)
        : `; it belongs ${home}`;
    const message = `keepalived does not know "${excerpt(keyword, 40)}"${foreignBlank(keyword)} here`;
    const losesServer = /"(?:real|sorry)_server"/.test(hint) && parseAddress(values[0] ?? '') !== undefined;
    if (losesServer) this.findings.error(statement, `${message}, and would lose the server${hint}`);
    else this.findings.warning(statement, `${message}, so the line has no effect${hint}`);
  }

  private strayOpening(unknown: Statement | undefined, place: Place): void {
    const head = this.open.at(-1)?.head;
    this.slip = unknown ?? place;
    if (unknown && head?.keyword === 'virtual_server' && parseAddress(unknown.values[0] ?? '') !== undefined)
      return this.findings.error(
        unknown,
        'keepalived would lose this server; its block must start with real_server',
      );
    if (!head) return;
    const effect = head.keyword === 'real_server' ? ', and no check comes of it' : '';
    this.findings.warning(
      this.slip,
      `this "{" opens no block, so its "}" ends the ${head.keyword} of ${describePlace(head, place)}${effect}`,
    );
  }
}

/** Text that was copied from a web page has blanks that look like any other. */
function foreignBlank(keyword: string): string {
  const code = /[\s\u200b]/.exec(keyword)?.[0].codePointAt(0) ?? 0;
  if (code < 0x80) return '';
  return ` (the blank U+${code.toString(16).toUpperCase().padStart(4, '0')} is part of the word)`;
}

/** The checkers are the keywords that are written in capitals. */
function capitals(keyword: string, grammar: Grammar): string {
  return didYouMean(keyword.toUpperCase(), [...grammar.keys()]);
}
