import { createCheckRunner } from '../checks/runner.js';
import { CheckKeys, checksOf } from '../director/bind-check.js';
import { listServers } from '../director/listing.js';
import { systemClock } from '../linux/clock.js';
import { formatEndpoint } from '../model/address.js';
import type { Check, CheckResult, CheckRunner } from '../model/check.js';
import type { Server, Service } from '../model/config.js';
import { printable } from '../util/text.js';
import { EXIT_REFUSED } from './arguments.js';
import { offlineCommand, runOffline } from './offline.js';

const CHECKS_AT_ONCE = 500;
const VERDICTS = { pass: 'up', fail: 'down', inconclusive: 'unknown' } as const;

interface Row {
  readonly service: string;
  readonly server: string;
  readonly check: string;
  readonly verdict: 'up' | 'down' | 'unknown';
  readonly durationMs: number;
  readonly reason: string;
}

export function main(args: string[]): Promise<number> {
  const command = offlineCommand(
    'probe',
    'Run each check once, and print its verdict, time and reason. Exits with 1 unless all are up.',
  ).option('--json', 'print the results as JSON');
  return runOffline(
    command,
    args,
    async (read) => {
      const pools = await read.readPools();
      if (!pools) return EXIT_REFUSED;
      const runner = createCheckRunner({ clock: systemClock, log: read.log, resolver: read.resolver });
      const run = sharingResults(runner);
      const pending = read.config.services.flatMap((service) =>
        listServers(service, pools.get(service) ?? []).flatMap(({ server }) =>
          probeServer(service, server, run),
        ),
      );
      const rows = await Promise.all(pending).finally(() => runner.close());
      const { json } = command.opts<{ json?: boolean }>();
      process.stdout.write(json ? `${JSON.stringify({ results: rows })}\n` : formatRows(rows));
      return rows.every(({ verdict }) => verdict === 'up') ? 0 : 1;
    },
    { isPreview: true },
  );
}

/** Runs equal checks once, and not so many at a time that the descriptors run out. */
function sharingResults(runner: CheckRunner): (check: Check) => Promise<CheckResult> {
  const keys = new CheckKeys();
  const results = new Map<string, Promise<CheckResult>>();
  const lanes: Promise<CheckResult>[] = [];
  return (check) => {
    const key = keys.keyOf(check);
    const lane = results.size % CHECKS_AT_ONCE;
    const result =
      results.get(key) ?? (lanes[lane] = Promise.resolve(lanes[lane]).then(() => runner.once(check)));
    results.set(key, result);
    return result;
  };
}

function probeServer(
  service: Service,
  server: Server,
  run: (check: Check) => Promise<CheckResult>,
): Promise<Row>[] {
  const row = (port: number, check: string, { outcome, reason, durationMs }: CheckResult): Row => ({
    service: service.name,
    server: port === 0 ? server.host : formatEndpoint({ address: server.host, port }),
    check,
    verdict: VERDICTS[outcome],
    durationMs,
    reason,
  });
  const without = (outcome: CheckResult['outcome'], reason: string): Promise<Row>[] => [
    Promise.resolve(row(server.port, 'none', { outcome, reason, durationMs: 0 })),
  ];
  if (server.address === '') return without('fail', 'the name does not resolve');
  const checks = checksOf(service, server);
  if (checks.length === 0) return without('pass', 'not checked');
  return checks.map(async (check) => row(check.port || server.port, check.spec.name, await run(check)));
}

function formatRows(rows: readonly Row[]): string {
  const table = [
    ['SERVICE', 'SERVER', 'CHECK', 'VERDICT', 'TIME', 'REASON'],
    ...rows.map(({ service, server, check, verdict, durationMs, reason }) =>
      [service, server, check, verdict, `${(durationMs / 1000).toFixed(3)} s`, reason].map(printable),
    ),
  ];
  const widths: number[] = [];
  for (const cells of table)
    cells.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const line = (cells: string[]): string =>
    cells.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return table.map((cells) => `${line(cells).trimEnd()}\n`).join('');
}
