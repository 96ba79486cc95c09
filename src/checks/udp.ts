import type { Attempt, Prober, CheckContext } from './attempt.js';
import { openDatagramSocket } from './datagrams.js';
import type { ProberFactory } from './prober.js';
import type { Probe } from './public/probe.js';
import { pass, type ProbeResult } from './result.js';
import { NOTHING, CheckSocket, type CheckSocketListener } from './check-socket.js';

/** An ICMP error that takes longer counts from the next attempt on. */
const LISTEN_MS = 250;

export const createProber: ProberFactory<Extract<Probe, { kind: 'udp' }>> = ({ quietMs }, context) =>
  new UdpProber(quietMs, context);

/** PyBal's UDP monitor: no reply counts as a pass, and an ICMP error keeps a server down for a while. */
class UdpProber implements Prober, CheckSocketListener {
  private readonly checkSocket: CheckSocket;
  private attempt: Attempt | undefined;
  private refusal: { result: ProbeResult; at: number; reported: boolean } | undefined;

  constructor(
    private readonly quietMs: number,
    private readonly context: CheckContext,
  ) {
    this.checkSocket = new CheckSocket(context.runtime.poller, this);
  }

  run(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.after(Math.min(LISTEN_MS, attempt.timeoutMs / 2), () => this.conclude());
    if (this.checkSocket.isOpen || openDatagramSocket(this.checkSocket, this.context.target))
      this.checkSocket.send(NOTHING);
  }

  close(): void {
    this.checkSocket.close();
  }

  onData(): void {
    // The socket has served its purpose, and reading on would let a server flood the director.
    this.checkSocket.close();
    this.conclude();
  }

  onClose(error: ProbeResult | undefined): void {
    if (error?.outcome === 'inconclusive') return this.attempt?.finish(error);
    if (error) this.refusal = { result: error, at: this.context.runtime.clock.now(), reported: false };
    this.conclude();
  }

  private conclude(): void {
    const { attempt, refusal } = this;
    if (!attempt || attempt.ended) return;
    if (!refusal || (refusal.reported && this.context.runtime.clock.now() - refusal.at > this.quietMs)) {
      return attempt.finish(pass('no ICMP error'));
    }
    refusal.reported = true;
    attempt.finish(refusal.result);
  }
}
