import { mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { localAgentHost, type AgentHost } from '../../cluster/agents/host.js';
import { accountOf } from '../../linux/accounts.js';
import { writeAtomically } from '../../linux/files.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';

const STAND_INS = ['crm_attribute', 'crm_master', 'attrd_updater', 'crm_node'];
const PROGRAM = fileURLToPath(new URL('../../cli/ballast.js', import.meta.url));
const ALERT_USER = 'hacluster';

/** Agents find our stand-ins for Pacemaker's tools first on their path, and in HA_SBIN_DIR. */
export async function prepareAgentHost(
  {
    node,
    configDir,
    stateDir,
  }: { readonly node: string; readonly configDir: string; readonly stateDir: string },
  log: Log,
): Promise<AgentHost> {
  const host = localAgentHost(node, configDir);
  const tools = join(stateDir, 'cluster', 'bin');
  const quoted = (word: string): string => `'${word.replaceAll("'", "'\\''")}'`;
  const script = (tool: string): string =>
    `#!/bin/sh\nexec ${[process.execPath, PROGRAM, 'ha', tool].map(quoted).join(' ')} "$@"\n`;
  await Promise.all(STAND_INS.map((tool) => writeAtomically(join(tools, tool), script(tool), 0o755))).catch(
    (error: unknown) => log.warn(`agents that set node attributes may fail: ${errorMessage(error)}`),
  );
  // Agents keep their state here, and expect the cluster manager to have made it. Without root there is none.
  await mkdir(host.env.HA_RSCTMP ?? '/run/resource-agents', { recursive: true }).catch(() => undefined);
  const env = {
    ...host.env,
    PATH: `${tools}:${host.env.PATH}`,
    HA_SBIN_DIR: tools,
    BALLAST_STATE_DIR: stateDir,
  };
  return { ...host, env };
}

/** Pacemaker runs alert agents as hacluster. Undefined if there is no such user, or no right to become it. */
export async function alertUser(): Promise<{ uid: number; gid: number } | undefined> {
  if (process.geteuid?.() !== 0) return undefined;
  const account = await accountOf(ALERT_USER);
  return account && { uid: account.uid, gid: account.gid };
}
