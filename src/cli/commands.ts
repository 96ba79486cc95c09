/** Takes the arguments after the command's name, and resolves to the exit status. */
export type Main = (args: string[]) => Promise<number>;

export interface CommandEntry {
  readonly summary: string;
  /** Commands load when they are run, so that a short one does not pay for the daemon. */
  load(): Promise<{ main: Main }>;
}

function client(name: string, summary: string): [string, CommandEntry] {
  const load = async (): Promise<{ main: Main }> => {
    const { main } = await import('./client/main.js');
    return { main: (args) => main(name, args) };
  };
  return [name, { summary, load }];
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
  client('status', 'show services and servers, and why each gets traffic or not'),
  client('events', 'follow what the daemon does'),
  client('reload', 'read the files again, and print what changed'),
  client('pool', 'put a server back in'),
  client('depool', 'take a server out at once'),
  client('drain', 'take a server out once its connections have ended'),
  client('weight', "override a server's weight"),
  ['doctor', { summary: 'look for the classic mistakes in a set-up', load: () => import('./doctor.js') }],
  ['ha', { summary: 'run or manage a cluster of directors', load: () => import('./ha/main.js') }],
  client('completion', 'print a completion script for a shell'),
]);

/** The tools whose command line `ballast` takes when it is called through a link of that name. */
export const LINKS: ReadonlyMap<string, CommandEntry['load']> = new Map([
  ['ldirectord', () => import('./ldirectord/main.js')],
  ['pybal', () => import('./pybal.js')],
  ['pcs', () => import('./ha/pcs.js')],
  ['cl_status', () => import('./ha/cl-status.js')],
  ['hb_standby', () => import('./ha/hb-standby.js')],
  ['hb_takeover', () => import('./ha/hb-takeover.js')],
]);
