import { appendFile } from 'node:fs/promises';
import { loadConfig } from '../../daemon/load.js';
import { systemClock } from '../../linux/clock.js';
import { linkIndexOf } from '../../linux/datagram.js';
import type { Config } from '../../model/config.js';
import { createResolver } from '../../pools/resolver.js';
import { formatDiagnostic, type Diagnostic } from '../../util/diagnostic.js';
import { linksOf } from '../../vrrp/public/config.js';
import type { KeepalivedFlags } from './flags.js';

const EXIT = { complaint: 5, 'insecure-scripts': 6 };

/**
 * `keepalived -t`. It prints all that `ballast check` does. But deployments stop at its status, so a warning counts
 * only if keepalived would give it too.
 */
export async function testConfig(flags: KeepalivedFlags): Promise<number> {
  const complaints = new Set<keyof typeof EXIT>();
  const { value, diagnostics } = await loadConfig(flags.useFile, createResolver({ clock: systemClock }), {
    only: onlyPartOf(flags),
    needsAllIncludes: flags.allConfig,
    onComplaint: (kind) => complaints.add(kind),
  });
  const missing = missingLinks(value?.config);
  if (!value || missing.length > 0) complaints.add('complaint');
  const lines = [...diagnostics, ...missing].map(formatDiagnostic);
  if (complaints.has('insecure-scripts'))
    lines.push(`${flags.useFile}: scripts are run, but enable_script_security is not set`);
  const text = lines.map((line) => `${line}\n`).join('');
  if (typeof flags.configTest === 'string') await appendFile(flags.configTest, text);
  else process.stderr.write(text);
  return Math.max(0, ...[...complaints].map((kind) => EXIT[kind]));
}

export function onlyPartOf({
  vrrp = false,
  check = false,
}: KeepalivedFlags): 'vrrp' | 'services' | undefined {
  if (vrrp === check) return undefined;
  return vrrp ? 'vrrp' : 'services';
}

function missingLinks(config: Config | undefined): Diagnostic[] {
  const { instances = [], allowsMissingLinks } = config?.vrrp ?? {};
  const own = new Set(instances.map(({ virtualMac }) => virtualMac?.link));
  return (allowsMissingLinks ? [] : instances).flatMap((instance) =>
    linksOf(instance)
      .filter((link) => !own.has(link) && linkIndexOf(link) === 0)
      .map((link) => ({
        severity: 'warning',
        file: instance.file,
        line: instance.line,
        message: `there is no interface ${link}`,
      })),
  );
}
