// Quorum and hooks, as ldirectord.cf and pybal.conf write them.
import type { Account } from '../checks/public/probe.js';
import type { Service } from '../model/config.js';
import type { Hook } from '../model/hooks.js';

export const ACCOUNT_FORM = 'USER or USER:GROUP';

export function parseAccount(text: string): Account | undefined {
  const [, user, group] = /^(\w[\w.@$-]*)(?::(\w[\w.@$-]*))?$/.exec(text) ?? [];
  return user === undefined ? undefined : { user, group };
}

/** A directive's name, and its line for the shell. */
type Command = readonly [name: string, line: string | undefined];

/** How to read the settings from one dialect. Each is asked for only if it has an effect. */
export interface HookSettings {
  readonly quorum: number | undefined;
  readonly hysteresis: () => number | undefined;
  readonly account: () => Account | undefined;
  readonly quorumUp: Command;
  readonly quorumDown: Command;
  readonly serverUp: Command;
  readonly serverDown: Command;
}

export function quorumAndHooks(settings: HookSettings): Pick<Service, 'quorum' | 'hooks'> {
  const hookOf = ([name, line]: Command): Hook | undefined =>
    line ? { name, program: '/bin/sh', arguments: ['-c', line], account: settings.account() } : undefined;
  const [quorumUp, quorumDown, up, down] = [
    settings.quorumUp,
    settings.quorumDown,
    settings.serverUp,
    settings.serverDown,
  ].map(hookOf);
  const weight = settings.quorum ?? (quorumUp || quorumDown ? 1 : undefined);
  return {
    ...(weight !== undefined && { quorum: { weight, hysteresis: settings.hysteresis() ?? 0 } }),
    ...((quorumUp ?? quorumDown ?? up ?? down) && {
      hooks: { quorumUp, quorumDown, servers: { up, down, presumed: 'up' } },
    }),
  };
}
