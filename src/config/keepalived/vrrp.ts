import type { Block } from './block.js';
import type { Findings } from './findings.js';

/** Ballast does not speak VRRP. The other VRRP keywords do nothing without one of these. */
export function refuseVrrp(top: Block, globals: Block, findings: Findings): void {
  const statements = [...top.all('vrrp_instance', 'vrrp_sync_group'), ...globals.all('lvs_sync_daemon')];
  for (const statement of statements) findings.lacking(statement, statement.keyword);
  for (const statement of globals.all('notify_fifo', 'notify_fifo_script'))
    findings.warning(statement, `${statement.keyword} has no effect in Ballast`);
}
