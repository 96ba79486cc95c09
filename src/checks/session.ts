import type { Check } from '../model/check.js';
import { loadModule } from '../util/load-module.js';
import { Attempt, type OnProbeResult, type Prober, type CheckContext } from './attempt.js';
import { loadProberFactory } from './catalogue.js';
import type { ProberFactory } from './prober.js';
import type { Probe, ProxyProtocolVersion } from './public/probe.js';
import { sendFrom } from './source.js';
import { Target } from './target.js';
import type { CheckRuntime } from './runtime.js';
import type * as Vip from './vip/paths.js';

/** A check's state between attempts: its target, its prober and the attempt under way. */
export class CheckSession implements CheckContext, Prober {
  target: Target;
  private prober: Prober | undefined;
  private attempt: Attempt | undefined;

  /**
   * `oneShot` is for a single attempt, perhaps while a daemon checks the same server. `factory` replaces the probe's
   * usual prober.
   */
  constructor(
    readonly check: Check,
    readonly runtime: CheckRuntime,
    private readonly options?: { readonly oneShot?: boolean; readonly factory?: ProberFactory },
  ) {
    const { source, probe } = check.spec;
    this.target = new Target(check.address, check.port, source && sendFrom(source), proxyProtocolOf(probe));
  }

  get isOneShot(): boolean {
    return this.options?.oneShot ?? false;
  }

  /** Makes one attempt. It may call back before it returns. */
  runOnce(onProbeResult: OnProbeResult, timeoutMs = this.check.spec.timeoutMs): void {
    const attempt = new Attempt(this, timeoutMs, onProbeResult);
    attempt.start(this);
  }

  run(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.defer(() => (this.attempt = undefined));
    if (this.prober) return this.prober.run(attempt);
    this.prepare(attempt).catch((error: unknown) => attempt.abort(error));
  }

  close(): void {
    this.attempt?.cancel();
    this.prober?.close?.();
    this.prober = undefined;
  }

  private async prepare(attempt: Attempt): Promise<void> {
    const { spec, path } = this.check;
    const factory = this.options?.factory ?? (await attempt.pauseDeadlineFor(loadProberFactory(spec.probe)));
    // A server behind NAT needs no service address, and a firewall mark has none.
    const service = path?.service.id;
    if (!path || !service || path.method === 'masq' || service.protocol === 'fwm') {
      if (!attempt.ended) this.prober = factory(spec.probe, this);
    } else {
      const { VipPaths } = await attempt.pauseDeadlineFor(
        loadModule<typeof Vip>('./vip/paths.js', import.meta.url),
      );
      if (attempt.ended) return;
      const vipPath = this.runtime.shared(VipPaths).acquire(this.check.address, path, this.isOneShot);
      this.target = new Target(
        service.address,
        spec.port ?? (service.port || this.check.port),
        vipPath.steering,
        this.target.proxyProtocol,
      );
      this.prober = vipPath.wrap(factory(spec.probe, this));
    }
    this.prober?.run(attempt);
  }
}

function proxyProtocolOf(probe: Probe): ProxyProtocolVersion | undefined {
  if (probe.kind === 'combined') return proxyProtocolOf(probe.negotiate);
  return 'proxyProtocol' in probe ? probe.proxyProtocol : undefined;
}
