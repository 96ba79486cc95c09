import type { Attempt, Prober, Site } from './attempt.js';
import { openDatagramWire } from './datagrams.js';
import type { ProberFactory } from './prober.js';
import type { Probe } from './public/probe.js';
import { pass, type Verdict } from './verdict.js';
import { NOTHING, Wire, type WireListener } from './wire.js';

/** An ICMP error that takes longer counts from the next run on. */
const LISTEN_MS = 250;

export const createProber: ProberFactory<Extract<Probe, { kind: 'udp' }>> = ({ quietMs }, site) =>
  new UdpProber(quietMs, site);

/** PyBal's UDP monitor: silence is health, and an ICMP error keeps a server down for a while. */
class UdpProber implements Prober, WireListener {
  private readonly wire: Wire;
  private attempt: Attempt | undefined;
  private refusal: { verdict: Verdict; at: number; reported: boolean } | undefined;

  constructor(
    private readonly quietMs: number,
    private readonly site: Site,
  ) {
    this.wire = new Wire(site.tools.poller, this);
  }

  run(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.after(Math.min(LISTEN_MS, attempt.timeoutMs / 2), () => this.conclude());
    if (this.wire.isOpen || openDatagramWire(this.wire, this.site.target)) this.wire.send(NOTHING);
  }

  close(): void {
    this.wire.close();
  }

  onData(): void {
    // Nothing more is to be learnt from this socket, and a flood must not be read.
    this.wire.close();
    this.conclude();
  }

  onClose(error: Verdict | undefined): void {
    if (error?.outcome === 'inconclusive') return this.attempt?.finish(error);
    if (error) this.refusal = { verdict: error, at: this.site.tools.clock.now(), reported: false };
    this.conclude();
  }

  private conclude(): void {
    const { attempt, refusal } = this;
    if (!attempt || attempt.ended) return;
    if (!refusal || (refusal.reported && this.site.tools.clock.now() - refusal.at > this.quietMs)) {
      return attempt.finish(pass('no ICMP error'));
    }
    refusal.reported = true;
    attempt.finish(refusal.verdict);
  }
}
