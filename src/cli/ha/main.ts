type LoadCommand = () => Promise<{ main(args: string[]): Promise<number> }>;

const OWN_COMMANDS: ReadonlyMap<string, LoadCommand> = new Map([
  ['run', () => import('./run.js')],
  ['check', () => import('./check.js')],
  ['restart', () => import('./restart.js')],
  ['simulate', () => import('./simulate.js')],
  ['standby', async () => (await import('./hand-over.js')).standby],
  ['takeover', async () => (await import('./hand-over.js')).takeover],
  ['cl_status', () => import('./cl-status.js')],
  ...['crm_attribute', 'crm_master', 'attrd_updater', 'crm_node'].map(agentTool),
]);

function agentTool(tool: string): [string, LoadCommand] {
  return [tool, async () => ({ main: async (args) => (await import('./agent-tools.js')).main(tool, args) })];
}

/** `ballast ha`: a few commands of our own, and otherwise pcs's grammar. */
export async function main(args: string[]): Promise<number> {
  const load = OWN_COMMANDS.get(args[0] ?? '');
  return load ? (await load()).main(args.slice(1)) : (await import('./pcs.js')).main(args);
}
