import type { ServerStatus, ServiceStatus } from '../../model/status.js';

export const SAMPLES_KEPT = 60;
const PLOTS = ['open', 'rate', 'checkMs'] as const;

/**
 * Oldest first, with null where nothing is known. `open` is connections or UDP flows, `rate` is new ones in a
 * second, and `checkMs` is negative for a check that failed.
 */
export type Plots = Record<(typeof PLOTS)[number], (number | null)[]>;

interface Series {
  /** A ring for each plot, one after the other. */
  readonly values: Float32Array;
  connections: number | undefined;
  round: number;
}

const keyOf = (service: string, { role, host, address, port }: ServerStatus): string =>
  `${service} ${role === 'real' ? host : ''} ${address} ${port}`;

/** The last samples of each server, so that the plots are there as soon as the page opens. */
export class PlotHistory {
  private readonly series = new Map<string, Series>();
  private round = 0;
  private sampledAt = 0;

  /** `now` is monotonic. Servers that are no longer listed are forgotten. */
  sample(services: readonly ServiceStatus[], now: number): void {
    const seconds = (now - this.sampledAt) / 1000;
    const slot = ++this.round % SAMPLES_KEPT;
    this.sampledAt = now;
    for (const { key, service, servers } of services) {
      for (const server of servers) {
        const series = this.seriesOf(keyOf(key, server));
        if (series.round === this.round) continue;
        const { activeConnections = 0, inactiveConnections = 0, traffic } = server.live ?? {};
        const connections = traffic?.connections ?? 0;
        series.values[slot] = service.entry.id.protocol === 'udp' ? inactiveConnections : activeConnections;
        series.values[SAMPLES_KEPT + slot] = Math.max(0, connections - (series.connections ?? NaN)) / seconds;
        series.values[2 * SAMPLES_KEPT + slot] = checkTime(server);
        series.connections = connections;
        series.round = this.round;
      }
    }
    for (const [key, { round }] of this.series) if (round !== this.round) this.series.delete(key);
  }

  plotsOf(service: string, server: ServerStatus): Plots {
    const values = this.series.get(keyOf(service, server))?.values;
    const plot = (index: number): (number | null)[] =>
      Array.from({ length: SAMPLES_KEPT }, (_, step) => {
        const value = values?.[index * SAMPLES_KEPT + ((this.round + 1 + step) % SAMPLES_KEPT)] ?? NaN;
        return Number.isFinite(value) ? Math.round(value * 100) / 100 : null;
      });
    return { open: plot(0), rate: plot(1), checkMs: plot(2) };
  }

  private seriesOf(key: string): Series {
    let series = this.series.get(key);
    if (!series) {
      const values = new Float32Array(PLOTS.length * SAMPLES_KEPT).fill(NaN);
      this.series.set(key, (series = { values, connections: undefined, round: 0 }));
    }
    return series;
  }
}

/** Of a check that failed, or else of the slowest. */
function checkTime({ checks }: ServerStatus): number {
  let slowest = NaN;
  for (const { last } of checks) {
    if (last?.outcome === 'fail') return -Math.max(last.durationMs, 0.01);
    if (last && !(last.durationMs < slowest)) slowest = last.durationMs;
  }
  return slowest;
}
