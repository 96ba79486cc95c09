import { createRequire } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type * as Prom from 'prom-client';
import type { EventBus } from '../../model/events.js';
import type { ServiceStatus } from '../../model/status.js';
import type { Subscription } from '../../util/log.js';
import type { DaemonAccess } from '../daemon-access.js';
import { openPybalMetrics, type PybalMetrics } from '../pybal-metrics.js';
import type { MetricFamily, MetricSample } from '../web.js';
import { daemonFamilies } from './daemon-families.js';
import { directorFamilies } from './director-families.js';

// The package's index also loads a tracing API, a push client and cluster support, which take 10 MB.
const load = createRequire(import.meta.url);
const Registry = load('prom-client/lib/registry.js') as typeof Prom.Registry;
const Counter = load('prom-client/lib/counter.js') as typeof Prom.Counter;
const Histogram = load('prom-client/lib/histogram.js') as typeof Prom.Histogram;

const SAMPLES_PER_SLICE = 2000;
const CHECK_BUCKETS_SECONDS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Counts events as they happen. All else is read from the daemon at each scrape. */
export class Metrics {
  private readonly counted = new Registry();
  private readonly subscription: Subscription;
  private readonly pybal: PybalMetrics;

  constructor(
    private readonly daemon: DaemonAccess,
    events: EventBus,
  ) {
    this.pybal = openPybalMetrics(events);
    const registers = [this.counted];
    const checks = new Histogram({
      name: 'ballast_check_duration_seconds',
      help: 'How long checks take. A shared check counts once for each of its services.',
      labelNames: ['outcome'],
      buckets: CHECK_BUCKETS_SECONDS,
      registers,
    });
    const delays = new Histogram({
      name: 'ballast_check_delay_seconds',
      help: 'How long after their time checks start.',
      buckets: CHECK_BUCKETS_SECONDS,
      registers,
    });
    const reloads = new Counter({
      name: 'ballast_config_reloads_total',
      help: 'Reloads, applied or refused.',
      labelNames: ['result'],
      registers,
    });
    const writes = new Counter({
      name: 'ballast_table_writes_total',
      help: 'Changes made to the table.',
      registers,
    });
    for (const outcome of ['pass', 'fail', 'inconclusive']) checks.zero({ outcome });
    for (const result of ['applied', 'refused']) reloads.inc({ result }, 0);
    this.subscription = events.on(['check', 'table', 'reload'], (event) => {
      if (event.kind === 'table') return writes.inc();
      if (event.kind === 'reload') return reloads.inc({ result: event.config ? 'applied' : 'refused' });
      const { outcome, durationMs, lateMs } = event.result;
      checks.observe({ outcome }, durationMs / 1000);
      if (lateMs !== undefined) delays.observe(lateMs / 1000);
    });
  }

  get contentType(): string {
    return this.counted.contentType;
  }

  /** The exposition, in slices between which the checks get their turn. */
  async *render(services: readonly ServiceStatus[]): AsyncGenerator<string> {
    const pybal = this.daemon.isPybal() ? this.pybal.families(services, this.daemon.bgpStatus()) : [];
    yield await this.counted.metrics();
    yield* renderFamilies([await daemonFamilies(this.daemon), directorFamilies(services), pybal]);
  }

  close(): void {
    this.subscription.stop();
    this.pybal.stop();
  }
}

async function* renderFamilies(groups: readonly Iterable<MetricFamily>[]): AsyncGenerator<string> {
  // Each pause costs a turn of the event loop, which is long on a busy director, so small families go out together.
  let [text, count] = ['', 0];
  for (const families of groups) {
    for (const family of families) {
      let first = true;
      for (const samples of slices(family.samples)) {
        const lines = await format(family, samples);
        // Only the first slice keeps its HELP and TYPE lines.
        text += first ? lines : lines.replace(/^#.*\n#.*\n/, '');
        first = false;
        count += samples.length;
        if (count < SAMPLES_PER_SLICE) continue;
        yield text;
        [text, count] = ['', 0];
        await nextTurn();
      }
    }
  }
  yield text;
}

function* slices(samples: Iterable<MetricSample>): Generator<MetricSample[]> {
  let slice: MetricSample[] = [];
  for (const sample of samples) {
    if (slice.push(sample) < SAMPLES_PER_SLICE) continue;
    yield slice;
    slice = [];
  }
  if (slice.length > 0) yield slice;
}

/** A registry takes any object with a `get`. It escapes `sharedLabels` once for each object. */
function format({ name, help, type }: MetricFamily, samples: readonly MetricSample[]): Promise<string> {
  const values = samples.map(({ labels, value }) => ({ value, labels: {}, sharedLabels: labels }));
  const registry = new Registry();
  registry.registerMetric({ name, get: () => ({ name, help, type, values }) } as unknown as Prom.Metric);
  return registry.metrics();
}
