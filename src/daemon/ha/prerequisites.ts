import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { serviceFileOf } from '../../cluster/agents/director-agent.js';
import { agentPaths, locateAgent } from '../../cluster/agents/locate.js';
import { addressParameters } from '../../config/heartbeat/haresources.js';
import type { Settings } from '../../config/settings/settings.js';
import { accountOf } from '../../linux/accounts.js';
import type { HaFiles } from '../../heartbeat/public/ha-files.js';
import { systemClock } from '../../linux/clock.js';
import { createResolver } from '../../pools/resolver.js';
import type { Diagnostic } from '../../util/diagnostic.js';
import { loadConfig } from '../load.js';

/** Looks on this machine for what the files name: scripts, service files and users. `folder` is as it was typed. */
export async function checkPrerequisites(
  { directory, config, groups = [] }: HaFiles,
  folder: string,
  settings: Settings | undefined,
): Promise<Diagnostic[]> {
  const found: Diagnostic[] = [];
  const warn = (file: string, line: number, message: string): void =>
    void found.push({ severity: 'warning', file: join(folder, file), line, message });
  const paths = agentPaths(process.env, directory);
  const serviceFiles = new Set<string>();
  for (const { line, resources } of groups) {
    for (const { script, args } of resources.filter((resource) => !addressParameters(resource))) {
      if (script === 'ldirectord') {
        const path = serviceFileOf(args[0] === undefined ? {} : { configfile: args[0] }, directory);
        if (existsSync(path)) serviceFiles.add(path);
        else warn('haresources', line, `there is no ${path}, so the director cannot start here`);
      } else if (locateAgent({ class: 'heartbeat', type: script }, paths) === undefined) {
        const places = [...paths.resourceScripts, paths.initScripts].join(', ');
        warn('haresources', line, `${script} cannot start here: it is no executable in ${places}`);
      }
    }
  }
  for (const { line, user } of config.respawn) {
    if (!(await accountOf(user))) warn('ha.cf', line, `there is no user ${user} to run the program as`);
  }
  for (const { line, users, groups: granted } of config.apiauth.values()) {
    const onlyRoot = [...users, ...granted].every((name) => name === 'root' || name === '0');
    if (onlyRoot || !settings || settings.control.group) continue;
    const message = 'only root can reach the control socket until [control] in ballast.conf names a group';
    found.push({ severity: 'note', file: join(folder, 'ha.cf'), line, message });
  }
  const resolver = createResolver({ clock: systemClock });
  for (const path of serviceFiles) found.push(...(await loadConfig(path, resolver)).diagnostics);
  return found;
}
