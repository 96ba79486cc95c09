// What passes between the daemon's main thread and the thread of VRRP.
import type { LogLevel } from '../util/log.js';
import type { Leftovers } from './network/network.js';
import type { VrrpConfig } from './public/config.js';
import type { VrrpStatus, VrrpTransition } from './public/status.js';
import type { Readings } from './tracking.js';

export type VrrpCommand =
  /** `restraint` says why no instance may preempt a master now. */
  | { readonly kind: 'restraint'; readonly restraint: string | undefined }
  | { readonly kind: 'readings'; readonly readings: Readings }
  | { readonly kind: 'configure'; readonly config: VrrpConfig; readonly maySetSysctls: boolean }
  /** These three are answered, in order, by a status that `isAnswer`. */
  | { readonly kind: 'hand-over'; readonly names: readonly string[]; readonly by: string }
  | { readonly kind: 'resume'; readonly names: readonly string[] }
  | { readonly kind: 'flush' }
  /** With leftovers, the peers are not told. */
  | { readonly kind: 'stop'; readonly leftovers: Leftovers };

export type VrrpReport =
  | { readonly kind: 'log'; readonly level: LogLevel; readonly message: string }
  | { readonly kind: 'transition'; readonly transition: VrrpTransition }
  | { readonly kind: 'status'; readonly status: VrrpStatus; readonly isAnswer: boolean };
