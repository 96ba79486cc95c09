import type { CommandEntry } from './command-entry.js';

function overrideCommand(name: 'pool' | 'depool' | 'weight'): CommandEntry['load'] {
  return async () => ({ main: (await import('./client/override.js'))[name] });
}

export const COMMANDS: ReadonlyMap<string, CommandEntry> = new Map([
  ['run', { summary: 'run the director in the foreground', load: () => import('./run.js') }],
  [
    'demo',
    { summary: 'balance three small web servers, without root', load: () => import('./demo/main.js') },
  ],
  ['check', { summary: 'report every error and warning in a config', load: () => import('./check.js') }],
  ['plan', { summary: 'print the table that a config would give', load: () => import('./plan.js') }],
  ['probe', { summary: 'run each check once and print its verdict', load: () => import('./probe.js') }],
  [
    'status',
    {
      summary: 'show services and servers, and why each gets traffic or not',
      load: () => import('./client/status.js'),
    },
  ],
  ['events', { summary: 'follow what the daemon does', load: () => import('./client/events.js') }],
  [
    'reload',
    { summary: 'read the files again, and print what changed', load: () => import('./client/reload.js') },
  ],
  ['pool', { summary: 'put a server back in', load: overrideCommand('pool') }],
  ['depool', { summary: 'take a server out at once', load: overrideCommand('depool') }],
  [
    'drain',
    { summary: 'take a server out once its connections have ended', load: () => import('./client/drain.js') },
  ],
  ['weight', { summary: "override a server's weight", load: overrideCommand('weight') }],
  ['doctor', { summary: 'look for the classic mistakes in a set-up', load: () => import('./doctor.js') }],
  [
    'bgp',
    {
      summary: 'show the routes, or take this director out of service',
      load: () => import('./client/bgp.js'),
    },
  ],
  [
    'vrrp',
    { summary: 'show the VRRP instances, or give up being master', load: () => import('./client/vrrp.js') },
  ],
  ['ha', { summary: 'run or manage a cluster of directors', load: () => import('./ha/main.js') }],
  [
    'completion',
    { summary: 'print a completion script for a shell', load: () => import('./completion/main.js') },
  ],
]);

/** The tools whose command line `ballast` takes when it is called through a link of that name. */
export const LINKS: ReadonlyMap<string, CommandEntry['load']> = new Map([
  ['ldirectord', () => import('./ldirectord/main.js')],
  ['pybal', () => import('./pybal.js')],
  ['keepalived', () => import('./keepalived/main.js')],
  ['pcs', () => import('./ha/pcs.js')],
  ['cl_status', () => import('./ha/cl-status.js')],
  ['hb_standby', async () => (await import('./ha/hand-over.js')).standby],
  ['hb_takeover', async () => (await import('./ha/hand-over.js')).takeover],
]);
