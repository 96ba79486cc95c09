import type { Probe } from '../../checks/public/probe.js';
import { bracketed } from '../../model/address.js';
import type { Service } from '../../model/config.js';
import type { CheckEvent } from '../../model/events.js';
import type { Clock } from '../../util/clock.js';
import type { Log } from '../../util/log.js';
import { programOf, redactRequest } from '../../util/secrets.js';
import { printable } from '../../util/text.js';
import { LogOutput } from '../log-output.js';
import { fileTarget } from './targets.js';
import { ctime } from './wording.js';

/** Appends a line for each check to the `monitorfile` of its service. */
export class MonitorFiles {
  private readonly outputs = new Map<string, LogOutput>();

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  configure(services: readonly Service[]): void {
    const paths = new Set(services.flatMap(({ alerts }) => alerts.monitorFile ?? []));
    for (const [path, output] of this.outputs) {
      if (!paths.has(path) && this.outputs.delete(path)) void output.close();
    }
    for (const path of paths) {
      if (this.outputs.has(path)) continue;
      const target = fileTarget(path, (cause) => this.log.warn(`cannot write to ${path}: ${cause}`));
      this.outputs.set(path, new LogOutput(target, this.clock, (message) => this.frame(message)));
    }
  }

  record(event: CheckEvent): void {
    const { service, check, result } = event;
    const path = service.alerts.monitorFile;
    if (path === undefined || result.outcome === 'inconclusive' || check.spec.probe.kind === 'idle') return;
    const reason = result.reason.replace(/[%|\r\n]/g, (sign) => `%${Buffer.from(sign).toString('hex')}`);
    const verdict = result.outcome === 'pass' ? 'up' : 'down';
    this.outputs.get(path)?.write(this.frame(`${identity(event)} [${verdict}] ${reason || '-'}`));
  }

  async close(): Promise<void> {
    await Promise.all([...this.outputs.values()].map((output) => output.close()));
  }

  private frame(message: string): string {
    return `[${ctime(this.clock.wallTime())}] [${process.pid}] ${printable(message)}\n`;
  }
}

/** The columns by which ldirectord tells its checks apart. Empty ones collapse. */
function identity({ service, server, check }: CheckEvent): string {
  const { name, probe, port } = check.spec;
  const columns = (...values: (string | number | undefined)[]): string =>
    values.join(':').replaceAll('\\', '').replace(/:+/g, ' ');
  const { host, request = '', receive } = exchangeOf(probe.kind === 'combined' ? probe.negotiate : probe);
  const type = probe.kind === 'combined' ? 'combined' : 'negotiate';
  const kind =
    probe.kind === 'command'
      ? [name, programOf(probe.command)]
      : name === 'connect' || name === 'ping'
        ? [name]
        : [type, name];
  return [
    columns(...kind, service.entry.id.protocol),
    bracketed(server.address),
    columns(
      server.port,
      host,
      port,
      server.weight,
      server.method,
      redactRequest(request).replace(/^\/?/, '/'),
      receive,
    ),
  ].join(' ');
}

function exchangeOf(probe: Probe): Partial<Record<'host' | 'request' | 'receive', string | undefined>> {
  if (probe.kind === 'http') {
    return { host: probe.requests[0]?.host, request: probe.requests[0]?.path, receive: probe.receive?.text };
  }
  return 'request' in probe
    ? { host: probe.virtualHost, request: probe.request, receive: probe.receive?.text }
    : {};
}
