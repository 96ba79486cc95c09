import { resolve } from 'node:path';
import type { Settings } from '../config/settings/settings.js';
import { systemClock as clock } from '../linux/clock.js';
import type { Dataplane } from '../model/dataplane.js';
import type { Resolver } from '../model/pool.js';
import { serviceKey } from '../model/table.js';
import type { Diagnostic, Parsed } from '../util/diagnostic.js';
import type { Log } from '../util/log.js';
import type { DaemonOptions, LoadedConfig } from './context.js';
import { GuardedFile } from './guarded-file.js';
import { IncludedFiles } from './included-files.js';
import { configFormat, DEFAULT_SETTINGS, settingsFormat } from './load.js';

/** Who asks for the reloads that no operator has asked for. */
export const AUTORELOAD = 'autoreload';
export const THE_CLUSTER = 'the cluster';

/** All that a daemon reads. It takes effect whole or not at all. */
export interface Files {
  readonly configs: readonly LoadedConfig[];
  readonly settings: Settings;
}

/** Reads the files of one daemon, and remembers the versions in force, against which a new one may look unfinished. */
export class FileReader {
  private readonly settings: GuardedFile<Settings>;
  private configs = new Map<string, GuardedFile<LoadedConfig>>();
  private latestConfigs = this.configs;
  private readonly included = new WeakMap<GuardedFile<LoadedConfig>, IncludedFiles>();
  /** The texts that were last put into force, or that autoreload last tried. */
  private triedTexts: readonly (string | undefined)[] = [];
  /** Autoreload has read an edit of ballast.conf, so it must also read the edit's end, or its undoing. */
  private followsSettings = false;
  private isReading = false;

  constructor(
    private readonly options: DaemonOptions,
    private readonly resolver: Resolver,
    private readonly log: Log,
  ) {
    const { settingsPath: path } = options;
    this.settings = new GuardedFile(path ?? DEFAULT_SETTINGS, settingsFormat(path), clock, log);
  }

  readFirst(): Promise<Parsed<Files>> {
    return this.read(this.options.configPaths, false);
  }

  /** Undefined if autoreload has nothing to do, as all that is new is still waiting for its writer. */
  async readAgain(configPaths: readonly string[], by: string): Promise<Parsed<Files> | undefined> {
    const isAutomatic = by === AUTORELOAD || by === THE_CLUSTER;
    const parsed = await this.read(configPaths, isAutomatic);
    if (!isAutomatic && parsed.value) this.followsSettings = false;
    if (by !== AUTORELOAD) return parsed;
    this.followsSettings ||= this.settings.differsFromVersionInForce;
    if (parsed.value?.configs.every(({ config }) => !config.autoReload)) this.followsSettings = false;
    const texts = this.latestTexts();
    const isNew =
      texts.length !== this.triedTexts.length || texts.some((text, index) => text !== this.triedTexts[index]);
    this.triedTexts = texts;
    const isWaiting = this.allOf(this.latestConfigs).some(({ isHeld }) => isHeld);
    return isWaiting && !isNew ? undefined : parsed;
  }

  /** What was last read has been put into force. */
  accept(): void {
    this.configs = this.latestConfigs;
    for (const file of [this.settings, ...this.configs.values()]) file.accept();
    for (const file of this.configs.values()) if (!file.isHeld) this.included.get(file)?.accept();
    this.triedTexts = this.latestTexts();
  }

  textOf(configPath: string): string | undefined {
    return this.latestConfigs.get(configPath)?.text;
  }

  includedBy(configPath: string): IncludedFiles | undefined {
    const file = this.latestConfigs.get(configPath);
    return file && this.included.get(file);
  }

  /** Whether a file that was being waited for can now be read. */
  async isDue(): Promise<boolean> {
    if (this.isReading) return false;
    const { settings } = this;
    for (const file of this.allOf(this.configs)) {
      const isAwaited = file.isHeld || (file === settings && this.followsSettings);
      if (isAwaited && (await file.isDue())) return true;
    }
    return false;
  }

  private latestTexts(): (string | undefined)[] {
    return this.allOf(this.latestConfigs).map(({ text }) => text);
  }

  private allOf(configs: ReadonlyMap<string, GuardedFile<LoadedConfig>>): GuardedFile<unknown>[] {
    const files = [...configs.values()];
    const included = files.flatMap((file) => [...(this.included.get(file)?.files.values() ?? [])]);
    return [this.settings, ...files, ...included] as GuardedFile<unknown>[];
  }

  private async read(configPaths: readonly string[], isAutomatic: boolean): Promise<Parsed<Files>> {
    const files = configPaths.map((path) => this.configs.get(resolve(path)) ?? this.newConfig(path));
    this.latestConfigs = new Map(files.map((file) => [resolve(file.path), file]));
    this.isReading = true;
    for (const file of files) this.included.get(file)?.begin(isAutomatic);
    const [settings, configs] = await Promise.all([
      this.settings.read(isAutomatic),
      Promise.all(files.map((file) => file.read(isAutomatic))),
    ]).finally(() => (this.isReading = false));
    const diagnostics = [settings, ...configs].flatMap((parsed) => parsed.diagnostics);
    const loaded = configs.flatMap(({ value }) => value ?? []);
    if (!settings.value || loaded.length < configs.length) return { value: undefined, diagnostics };
    return { value: { configs: loaded, settings: settings.value }, diagnostics };
  }

  private newConfig(path: string): GuardedFile<LoadedConfig> {
    const includes = new IncludedFiles(clock, this.log);
    const format = configFormat(path, this.resolver, {
      masqOnly: this.options.dataplane === 'proxy',
      only: this.options.only,
      needsAllIncludes: this.options.needsAllIncludes,
      includes,
    });
    const file = new GuardedFile(path, format, clock, this.log);
    this.included.set(file, includes);
    return file;
  }
}

/** Services that the data plane cannot honour, or that two files both define. */
export function unusableServices(configs: readonly LoadedConfig[], dataplane: Dataplane): Diagnostic[] {
  const owners = new Map<string, string>();
  return configs.flatMap(({ path, config }) =>
    config.services.flatMap(({ entry, line, file = path }): Diagnostic[] => {
      const key = serviceKey(entry.id);
      const owner = owners.get(key);
      owners.set(key, owner ?? `${file}:${line}`);
      const message =
        owner === undefined ? dataplane.refusal(entry) : `${key} is already defined at ${owner}`;
      return message === undefined ? [] : [{ severity: 'error', file, line, message }];
    }),
  );
}
