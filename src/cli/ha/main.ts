import type { CommandEntry } from '../commands.js';

const OWN_COMMANDS: ReadonlyMap<string, CommandEntry['load']> = new Map([
  ['run', () => import('./run.js')],
  ['check', () => import('./check.js')],
  ['simulate', () => import('./simulate.js')],
  ['standby', () => import('./hb-standby.js')],
  ['takeover', () => import('./hb-takeover.js')],
  ['cl_status', () => import('./cl-status.js')],
]);

/** `ballast ha`: a few commands of our own, and otherwise pcs's grammar. */
export async function main(args: string[]): Promise<number> {
  const load = OWN_COMMANDS.get(args[0] ?? '');
  return load ? (await load()).main(args.slice(1)) : (await import('./pcs.js')).main(args);
}
