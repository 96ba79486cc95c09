import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { runToEnd } from '../linux/program.js';
import { familyOf } from '../model/address.js';
import type { Clock } from '../util/clock.js';
import type { Log } from '../util/log.js';
import { excerpt } from '../util/text.js';
import { allAddresses, type VrrpInstance } from './public/config.js';

const NFT_TIMEOUT_MS = 10_000;
const NEIGHBOUR_DISCOVERY = 'icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept';

/**
 * Drops the packets to and from the addresses of instances that do not accept them, in a table of its own. The rules
 * match only on a node that has the address, so they need not change with the state.
 */
export class AcceptFirewall {
  private readonly table: string;
  /** An empty file that is there while the table may be, so that the next daemon removes it after a crash. */
  private readonly marker: string;
  /** Undefined if that is not known. */
  private applied: string | undefined;

  constructor(
    stateDir: string,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.table = `table inet ballast_${createHash('sha256').update(stateDir).digest('hex').slice(0, 8)}`;
    this.marker = join(stateDir, 'vrrp-firewall');
    this.applied = existsSync(this.marker) ? undefined : '';
  }

  async configure(instances: readonly VrrpInstance[]): Promise<void> {
    const { table, marker, clock, log } = this;
    const addresses = instances.filter(({ accepts }) => !accepts).flatMap(allAddresses);
    const rules = rulesFor([...new Set(addresses.map(({ address }) => address))]);
    if (rules === this.applied) return log.clear('firewall');
    const input = `${table}\ndelete ${table}\n${rules && `${table} {\n${rules}}\n`}`;
    // nft cannot read from the socket that Node makes a child's input, so `cat` gives it a pipe.
    const script = 'cat | PATH="$PATH:/usr/sbin:/sbin" nft -f -';
    const { status, failure, stderr } = await runToEnd('/bin/sh', ['-c', script], {
      clock,
      timeoutMs: NFT_TIMEOUT_MS,
      input,
    });
    if (status === 0) {
      this.applied = rules;
      await (rules === '' ? rm(marker, { force: true }) : writeFile(marker, '')).catch(() => undefined);
      return log.clear('firewall');
    }
    log.raise('firewall', {
      severity: 'error',
      message: `cannot set the firewall rules for vrrp_strict or no_accept: ${failure ?? excerpt(stderr.trim(), 200)}`,
      fix: 'install nftables, and run "ballast reload"',
    });
  }
}

function rulesFor(addresses: readonly string[]): string {
  if (addresses.length === 0) return '';
  const chain = (hook: string, field: string): string => {
    const drops = ([4, 6] as const).flatMap((family) => {
      const listed = addresses.filter((address) => familyOf(address) === family);
      return listed.length === 0
        ? []
        : [`${family === 4 ? 'ip' : 'ip6'} ${field} { ${listed.join(', ')} } drop`];
    });
    const lines = [
      `type filter hook ${hook} priority -1`,
      NEIGHBOUR_DISCOVERY,
      'meta l4proto 112 accept',
      ...drops,
    ];
    return `chain ${hook} {\n${lines.join('\n')}\n}\n`;
  };
  return chain('input', 'daddr') + chain('output', 'saddr');
}
