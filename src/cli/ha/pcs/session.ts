/** The state of one pcs command, which works on a running cluster or, with `-f`, on a file. */
import { existsSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { exportCib, withConfiguration } from '../../../cluster/cib/export.js';
import type { Cib } from '../../../cluster/cib/import.js';
import { formatXml, type XmlElement } from '../../../cluster/cib/xml.js';
import { applyEdit, type ConfigEdit } from '../../../cluster/configuration/change.js';
import { CommandRefused, type EditContext } from '../../../cluster/configuration/errors.js';
import { parseTime } from '../../../cluster/placement/values.js';
import type {
  ChangeOptions,
  ClusterSnapshot,
  ResourceManager,
} from '../../../cluster/public/resource-manager.js';
import { EMPTY_CLUSTER, type ClusterConfig } from '../../../cluster/public/resources.js';
import { writeAtomically } from '../../../linux/files.js';
import { formatDiagnostic, type Parsed } from '../../../util/diagnostic.js';
import { formatDuration } from '../../../util/duration.js';
import { printable } from '../../../util/text.js';
import type { ConnectionFlags } from '../../client/connect.js';
import { readValue, WrongUsage, type CommandLine } from './arguments.js';

export interface Terminal {
  out(text: string): void;
  error(text: string): void;
  connect(flags: ConnectionFlags): Promise<ResourceManager>;
}

export interface PcsCommand {
  /** The words that call it. `a|b` is either word, and an empty choice may be left out. */
  readonly name: string;
  readonly usage?: string;
  readonly summary: string;
  /** The least and the most words after its name. The default is none. */
  readonly words?: readonly [number, number?];
  /** Besides the flags that `usage` shows, and those of every command. */
  readonly flags?: readonly string[];
  run(session: PcsSession): Promise<void> | void;
}

export const CONNECTION_FLAGS = ['--state-dir', '--connect', '--cert', '--key', '--ca'];
const LONGEST_WAIT_MS = 3_600_000;
const MOST_ATTEMPTS = 20;

export class PcsSession implements EditContext {
  readonly words: readonly string[];
  readonly flags: CommandLine['flags'];
  readonly file: string | undefined;
  readonly force: boolean;
  readonly configDir: string;
  readonly waitMs: number;
  /** The exit status, if nothing is thrown. */
  status = 0;
  private manager: ResourceManager | undefined;
  private cib: Cib | undefined;
  private readonly warned = new Set<string>();

  constructor(
    { words, flags }: CommandLine,
    private readonly terminal: Terminal,
  ) {
    this.words = words;
    this.flags = flags;
    this.file = this.value('-f');
    this.force = flags.has('--force');
    this.configDir = this.value('--config-dir') ?? '/etc/ha.d';
    this.waitMs =
      readValue('--wait', this.value('--wait'), 'a number of seconds', parseTime) || LONGEST_WAIT_MS;
    if (this.file !== undefined && flags.has('--wait'))
      throw new CommandRefused('--wait cannot be used together with -f');
  }

  has(...names: string[]): boolean {
    return names.some((name) => this.flags.has(name));
  }

  value(name: string): string | undefined {
    return this.flags.get(name)?.value;
  }

  word(at: number): string {
    const word = this.words[at];
    if (word === undefined) throw new WrongUsage('an argument is missing');
    return word;
  }

  print(lines: readonly string[]): void {
    this.write(lines.map((line) => `${printable(line)}\n`).join(''));
  }

  /** For XML and JSON, which have their own escapes. */
  write(text: string): void {
    this.terminal.out(text);
  }

  warn(message: string): void {
    if (!this.warned.has(message)) this.terminal.error(`Warning: ${printable(message)}\n`);
    this.warned.add(message);
  }

  /** Refuses, or with `--force` only warns. */
  refuseUnlessForced(message: string): void {
    if (!this.force) throw new CommandRefused(`${message} (--force overrides this)`);
    this.warn(message);
  }

  /** The value of a file that was read, or a refusal with its errors. */
  accept<Value>({ value, diagnostics }: Parsed<Value>, showWarnings = true): Value {
    const lines = (errors: boolean): string[] =>
      diagnostics.filter(({ severity }) => (severity === 'error') === errors).map(formatDiagnostic);
    if (showWarnings) for (const line of lines(false)) this.terminal.error(`${line}\n`);
    if (value === undefined) throw new CommandRefused(lines(true).join('\n'));
    return value;
  }

  async live(): Promise<ResourceManager> {
    if (this.file !== undefined)
      throw new CommandRefused('this command needs a running cluster, and cannot be used with -f');
    const [stateDir, connect, cert, key, ca] = CONNECTION_FLAGS.map((name) => this.value(name));
    return (this.manager ??= await this.terminal.connect({ stateDir, connect, cert, key, ca }));
  }

  async snapshot(): Promise<ClusterSnapshot> {
    if (this.file === undefined) return (await this.live()).snapshot();
    // As with pcs, a file that does not exist is an empty cluster.
    if (!this.cib && existsSync(this.file) && (await stat(this.file)).size > 0) {
      const { loadCib } = await import('../../../cluster/cib/load.js');
      this.cib = this.accept(await loadCib(this.file, true), false);
    }
    const { config = EMPTY_CLUSTER, state = { quorate: false, nodes: [] }, epoch = 0 } = this.cib ?? {};
    return { node: '', now: Date.now(), source: 'commands', version: epoch, config, state, notices: [] };
  }

  async config(): Promise<ClusterConfig> {
    return (await this.snapshot()).config;
  }

  async xml(): Promise<XmlElement> {
    const snapshot = await this.snapshot();
    return this.cib?.root ?? exportCib(snapshot.config, snapshot.version, snapshot);
  }

  /** `edit` runs again if someone else changes the configuration first. */
  async change(edit: ConfigEdit, options?: ChangeOptions): Promise<void> {
    for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
      const snapshot = await this.snapshot();
      const config = applyEdit(this, snapshot, edit, options?.restores);
      if (this.file !== undefined) return this.save(this.file, config, snapshot);
      if (JSON.stringify(config) === JSON.stringify(snapshot.config)) return;
      if (await (await this.live()).replaceConfig(config, snapshot.version, options)) return;
    }
    throw new CommandRefused('the configuration kept changing meanwhile; try again');
  }

  /** Waits until the cluster has nothing left to do. */
  async settle(): Promise<ClusterSnapshot> {
    const manager = await this.live();
    if (!(await manager.settled(this.waitMs)))
      throw new Error(`the cluster was still busy after ${formatDuration(this.waitMs)}`);
    return manager.snapshot();
  }

  close(): void {
    this.manager?.close();
  }

  private async save(
    file: string,
    config: ClusterConfig,
    { version, state }: ClusterSnapshot,
  ): Promise<void> {
    const epoch = version + 1;
    const root = this.cib ? withConfiguration(this.cib.root, config, epoch) : exportCib(config, epoch);
    const there = existsSync(file);
    await writeAtomically(
      there ? await realpath(file) : file,
      formatXml(root),
      there ? (await stat(file)).mode & 0o777 : 0o600,
    );
    this.cib = { config, state, epoch, root, decidedAt: undefined };
  }
}
