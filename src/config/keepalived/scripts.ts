import type { Account } from '../../checks/public/probe.js';
import type { ConfigEnvironment, ProgramFacts } from '../../model/config.js';
import type { Hook } from '../../model/hooks.js';
import { Pacer } from '../../util/pacer.js';
import { excerpt } from '../../util/text.js';
import type { Block } from './block.js';
import { StopReading, type Findings } from './findings.js';
import type { Statement } from './tree.js';
import { splitEscapedWords } from './words.js';

const DEFAULT_ACCOUNT: Account = { user: 'keepalived_script' };
const HOOKS =
  /^(?:notify(?:_up|_down|_master|_backup|_fault|_stop|_deleted)?|quorum_up|quorum_down|(?:vrrp_|lvs_)?notify_fifo_script)$/;
const MOST_ACCOUNTS = 100;

/** The programs that one file names, and the users that they run as. */
export class Scripts {
  /** Whether an account exists, by `keyOf`. */
  private readonly accounts = new Map<string, boolean>();
  private readonly programs = new Map<string, ProgramFacts | undefined>();
  private readonly isStrict: boolean;
  private defaultAccount: Account | undefined;

  constructor(
    private readonly globals: Block,
    private readonly environment: ConfigEnvironment,
    private readonly findings: Findings,
  ) {
    this.isStrict = globals.has('enable_script_security');
  }

  /** To be awaited first, as a directory server may have to be asked. */
  async lookUpAccounts(top: readonly Statement[]): Promise<void> {
    const statements = await namingAccounts(top);
    if (statements.length === 0) return;
    for (const statement of statements) {
      const account = accountIn(statement);
      if (!account || this.accounts.has(keyOf(account))) continue;
      if (this.accounts.size >= MOST_ACCOUNTS)
        throw new StopReading(statement, `more than ${MOST_ACCOUNTS} users are named`);
      this.accounts.set(keyOf(account), await this.environment.hasAccount(account));
    }
    const named = this.globals.last('script_user');
    this.defaultAccount = named && accountIn(named);
    if (!this.defaultAccount && (await this.environment.hasAccount(DEFAULT_ACCOUNT)))
      this.defaultAccount = DEFAULT_ACCOUNT;
  }

  /** `notify_up "COMMAND" [USER [GROUP]]` and its like. Undefined if keepalived would not run it. */
  hook(block: Block, keyword: string): Hook | undefined {
    const statement = block.last(keyword);
    return statement && this.command(statement, accountIn(statement), 'so it is never run');
  }

  /** The program of a MISC_CHECK. Undefined if keepalived would not run it. */
  check(block: Block): Hook | undefined {
    return this.commandOfBlock(block, 'misc_path', 'so as in keepalived the check always passes');
  }

  /** The program of a vrrp_script. Undefined if keepalived would not track it. */
  tracked(block: Block): Hook | undefined {
    const [name = ''] = splitEscapedWords(splitEscapedWords(block.last('script')?.text ?? '')[1] ?? '');
    const program = name.includes('\0') ? undefined : this.inspect(name);
    // keepalived takes a script that the kernel cannot run for one that passes, and adds its weight.
    const alwaysPasses = program?.isExecutable && program.lacksInterpreter;
    const effect = `so as in keepalived it ${alwaysPasses ? 'always passes' : 'is not tracked'}`;
    const command = this.commandOfBlock(block, 'script', effect);
    return alwaysPasses ? { name: 'script', program: 'true', arguments: [] } : command;
  }

  private commandOfBlock(block: Block, keyword: string, effect: string): Hook | undefined {
    const [path, user] = [block.last(keyword), block.last('user')];
    if (!path) return undefined;
    if (splitEscapedWords(path.text).length > 2)
      this.findings.advice(
        path,
        'the program gets no arguments unless the whole command is in double quotes',
      );
    return this.command(path, user && accountIn(user), effect);
  }

  private inspect(name: string): ProgramFacts | undefined {
    if (!this.programs.has(name)) this.programs.set(name, this.environment.inspectProgram(name));
    return this.programs.get(name);
  }

  private command(statement: Statement, own: Account | undefined, effect: string): Hook | undefined {
    const [, line = ''] = splitEscapedWords(statement.text);
    const [name = '', ...words] = splitEscapedWords(line);
    const drop = (cause: string): undefined => this.findings.warning(statement, `${cause}, ${effect}`);
    if (name === '' || line.includes('\0') || words.join('').includes('\0'))
      return drop(`${statement.keyword} has no command`);
    const account = own ?? this.defaultAccount;
    if (account && this.accounts.get(keyOf(account)) === false)
      return drop(
        own && HOOKS.test(statement.keyword)
          ? 'the word after the command names no user, and arguments belong within its quotes'
          : 'its user or group does not exist',
      );
    const program = this.inspect(name);
    const shown = excerpt(name);
    if (!program?.isExecutable) return drop(`${shown} ${program ? 'is not executable' : 'does not exist'}`);
    if (program.lacksInterpreter) return drop(`${shown} has no "#!" line`);
    if (program.othersCanChange && (account?.user ?? 'root') === 'root') {
      if (this.isStrict)
        return drop(`enable_script_security forbids ${shown}, which a user other than root can change`);
      this.findings.advice(statement, `a user other than root can change ${shown}, which root would run`);
    }
    if (words.some((word) => /^(?:\|\|?|&&?|;|\d?>.*|<)$/.test(word)))
      this.findings.advice(
        statement,
        'there is no shell, so a pipe, "&&" or a redirection is only an argument',
      );
    if (!this.isStrict) this.environment.onComplaint?.('insecure-scripts');
    return { name: statement.keyword, program: program.path, arguments: words, account };
  }
}

async function namingAccounts(top: readonly Statement[]): Promise<Statement[]> {
  const [pacer, blocks] = [new Pacer(), [top]];
  const found: Statement[] = [];
  for (const statements of blocks) {
    if (pacer.isDue) await pacer.pause();
    for (const statement of statements) {
      const { keyword, children } = statement;
      if (children.length > 0) blocks.push(children);
      else if (HOOKS.test(keyword) || /^(?:script_user|user|misc_path|script)$/.test(keyword))
        found.push(statement);
    }
  }
  return found;
}

function accountIn({ keyword, values, text }: Statement): Account | undefined {
  if (keyword === 'misc_path' || keyword === 'script') return undefined;
  const [user, group] = HOOKS.test(keyword) ? splitEscapedWords(text).slice(2) : values;
  return user === undefined ? undefined : { user, group };
}

function keyOf({ user, group = '' }: Account): string {
  return `${user}:${group}`;
}
