import type { Family } from '../../model/address.js';
import { familyOfKey, keyForFamily } from './addresses.js';
import { placeOf } from './directives.js';
import { Scope } from './scope.js';
import { readReal, readVirtual, type RealLine, type VirtualLine } from './server-lines.js';
import type { Statement } from './statements.js';
import { path } from './values.js';

const LDIRECTORD_INDENT = 4;
/** Global only, although one could well mean them for a single virtual. */
const SEEM_LOCAL = ['readdquiescent', 'maintenancedir', 'emailalertfrom'];

/** A `virtual=` line with all that belongs to it. */
export interface Block {
  readonly line: number;
  readonly family: Family;
  /** Undefined if the line was refused. */
  readonly virtual: VirtualLine | undefined;
  readonly scope: Scope;
  readonly reals: RealLine[];
}

export interface Outline {
  readonly globals: Scope;
  readonly blocks: readonly Block[];
  readonly execute: readonly string[];
}

interface OpenBlock extends Block {
  /** Lines that are indented further belong to the block. */
  readonly edge: number;
  hasMembers: boolean;
  /** A global line in the middle of the block. */
  interruption: Statement | undefined;
}

const isVirtual = ({ key }: Statement): boolean => key === 'virtual' || key === 'virtual6';

/** Sorts statements into the global scope and the virtuals, and reads their values. */
export function readOutline(statements: readonly Statement[]): Outline {
  // A file that was indented as a whole has its column 0 further right.
  const margin = statements.reduce((least, { indent }) => Math.min(least, indent), Infinity);
  const indents = statements.some(
    (statement, index) => isVirtual(statement) && (statements[index + 1]?.indent ?? margin) > margin,
  );
  const globals = new Scope();
  const blocks: OpenBlock[] = [];
  const execute = new Set<string>();
  let next = 0;
  for (const statement of statements) {
    next++;
    const { key, line, indent, findings } = statement;
    if (findings.hasTooManyErrors) break;
    const block = blocks.at(-1);
    if (isVirtual(statement)) {
      if (indent > 0) findings.warnOfHabit(line, 'indent');
      const edge = (statements[next]?.indent ?? 0) > indent ? indent : margin;
      blocks.push(openBlock(statement, globals, edge));
      continue;
    }
    const place = placeOf(key);
    const nested = indents && block !== undefined && indent > (place === 'virtual' ? margin : block.edge);
    if (block && place !== 'global' && (nested || !indents)) {
      addMember(block, statement);
    } else if (place === 'virtual') {
      const remedy = block
        ? `indent it to add it to the one on line ${block.line}`
        : 'put it after a virtual= line';
      findings.error(line, `${key} belongs to a virtual; ${remedy}`);
    } else if (nested && SEEM_LOCAL.includes(key)) {
      findings.error(line, `${key} holds for all virtuals; move it above the first, without indentation`);
    } else {
      if (indent > 0) findings.warnOfHabit(line, 'indent');
      if (block && place === 'either') block.interruption ??= statement;
      if (key === 'execute') findings.attempt(line, () => execute.add(path(statement)));
      else globals.add(statement);
    }
  }
  return { globals, blocks, execute: [...execute] };
}

function openBlock(statement: Statement, globals: Scope, edge: number): OpenBlock {
  const { key, line, findings } = statement;
  const virtual = findings.attempt(line, () => readVirtual(statement));
  const members = { scope: new Scope(globals), reals: [], hasMembers: false, interruption: undefined };
  return { line, family: familyOfKey(key), virtual, edge, ...members };
}

function addMember(block: OpenBlock, statement: Statement): void {
  const { key, line, findings } = statement;
  checkContinuity(block, statement);
  block.hasMembers = true;
  const isReal = key === 'real' || key === 'real6';
  const real = isReal ? findings.attempt(line, () => readReal(statement)) : undefined;
  const namesServer = real !== undefined || key === 'fallback' || key === 'fallback6';
  // Only a tunnel can carry one IP version to a server of the other.
  if (namesServer && familyOfKey(key) !== block.family && real?.method !== 'ipip') {
    const remedy = `use ${keyForFamily(key, block.family)}= with an IPv${block.family} server${real ? ', or the method ipip' : ''}`;
    return findings.error(line, `the virtual on line ${block.line} is IPv${block.family}; ${remedy}`);
  }
  if (!isReal) block.scope.add(statement);
  else if (real) block.reals.push(real);
}

/** Being lenient about layout must never move a server into another service. */
function checkContinuity(block: OpenBlock, statement: Statement): void {
  const { line, indent, afterBlankLine, afterCommentedVirtual, findings } = statement;
  if (indent < LDIRECTORD_INDENT) findings.warnOfHabit(line, 'indent');
  if (afterBlankLine) findings.warnOfHabit(line, 'gap');
  if (block.interruption) {
    const { key, line: other } = block.interruption;
    const remedy = 'indent that line, or move it above the first virtual';
    findings.error(
      line,
      `${key} on line ${other} is global and ends the virtual before this line; ${remedy}`,
    );
    block.interruption = undefined;
  }
  if (afterCommentedVirtual === undefined || !block.hasMembers) return;
  const doubt = `the virtual on line ${afterCommentedVirtual} is commented out, but not this line of it`;
  if (afterBlankLine)
    findings.error(line, `${doubt}; comment out the whole block, or remove line ${afterCommentedVirtual}`);
  else findings.warning(line, `${doubt}, which now belongs to the virtual on line ${block.line}`);
}
