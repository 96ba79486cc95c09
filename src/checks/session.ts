import type { Check } from '../model/check.js';
import { loadModule } from '../util/load-module.js';
import { Attempt, type OnVerdict, type Prober, type Site } from './attempt.js';
import { loadProberFactory } from './catalogue.js';
import type { ProberFactory } from './prober.js';
import type { Probe, ProxyProtocolVersion } from './public/probe.js';
import { Target } from './target.js';
import type { Tools } from './tools.js';
import type * as VipRoutes from './vip/routes.js';

/** A check with all that it keeps between runs. */
export class Session implements Site, Prober {
  target: Target;
  private prober: Prober | undefined;
  private attempt: Attempt | undefined;

  /** `brief` is a single run, perhaps beside a daemon. `factory` replaces the probe's usual prober. */
  constructor(
    readonly check: Check,
    readonly tools: Tools,
    private readonly options?: { readonly brief?: boolean; readonly factory?: ProberFactory },
  ) {
    this.target = new Target(check.address, check.port, undefined, proxyProtocolOf(check.spec.probe));
  }

  get isBrief(): boolean {
    return this.options?.brief ?? false;
  }

  /** Checks one time. It may call back before it returns. */
  ask(onVerdict: OnVerdict, timeoutMs = this.check.spec.timeoutMs): void {
    const attempt = new Attempt(this, timeoutMs, onVerdict);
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
    const factory = this.options?.factory ?? (await attempt.excuse(loadProberFactory(spec.probe)));
    // A server behind NAT needs no service address, and a firewall mark has none.
    const service = path?.service.id;
    if (!path || !service || path.method === 'masq' || service.protocol === 'fwm') {
      if (!attempt.ended) this.prober = factory(spec.probe, this);
    } else {
      const { Routes } = await attempt.excuse(
        loadModule<typeof VipRoutes>('./vip/routes.js', import.meta.url),
      );
      if (attempt.ended) return;
      const lease = this.tools.shared(Routes).lease(this.check.address, path, this.isBrief);
      this.target = new Target(
        service.address,
        spec.port ?? (service.port || this.check.port),
        lease.steering,
        this.target.proxyProtocol,
      );
      this.prober = lease.guard(factory(spec.probe, this));
    }
    this.prober?.run(attempt);
  }
}

function proxyProtocolOf(probe: Probe): ProxyProtocolVersion | undefined {
  if (probe.kind === 'combined') return proxyProtocolOf(probe.negotiate);
  return 'proxyProtocol' in probe ? probe.proxyProtocol : undefined;
}
