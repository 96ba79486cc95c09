import type { CheckSpec } from '../../model/check.js';
import type { ConfigEnvironment } from '../../model/config.js';
import type { Block } from './block.js';
import type { Findings } from './findings.js';
import type { Regexes } from './regexes.js';
import type { Scripts } from './scripts.js';
import type { Statement } from './tree.js';

/** What the steps of reading one keepalived.conf share. */
export interface ParseContext {
  readonly environment: ConfigEnvironment;
  readonly findings: Findings;
  /** All `global_defs` blocks as one, and likewise all `SSL` blocks. */
  readonly globals: Block;
  readonly ssl: Block;
  /** The blocks that others refer to, by their names. */
  readonly groups: ReadonlyMap<string, Statement>;
  readonly trackFiles: ReadonlyMap<string, Statement>;
  readonly scripts: Scripts;
  readonly regexes: Regexes;
  /** By their JSON, so that servers which are checked alike share one list. */
  readonly checkLists: Map<string, readonly CheckSpec[]>;
}

/** The settings that pass down from a service to its servers, and on to their checkers. */
export interface Inherited {
  readonly alpha?: boolean | undefined;
  readonly retry?: number | undefined;
  readonly retryMs?: number | undefined;
  readonly intervalMs?: number | undefined;
  readonly timeoutMs?: number | undefined;
  readonly virtualHost?: string | undefined;
}

export const LARGEST_UNSIGNED = 2 ** 32 - 1;

export function inherit(block: Block, outer: Inherited): Inherited {
  return {
    alpha: block.boolean('alpha') ?? outer.alpha,
    retry:
      block.value(['retry', 'nb_get_retry'], (statement) =>
        block.readInteger(statement, 0, LARGEST_UNSIGNED, 'lenient'),
      ) ?? outer.retry,
    retryMs: block.timeMs('delay_before_retry', true) ?? outer.retryMs,
    intervalMs: block.timeMs('delay_loop') ?? outer.intervalMs,
    timeoutMs: block.timeMs('connect_timeout') ?? outer.timeoutMs,
    virtualHost: block.word('virtualhost') ?? outer.virtualHost,
  };
}
