import { once } from 'node:events';
import type { Attempt, Prober, Site } from './attempt.js';
import { Closer } from './closer.js';
import type { DialOptions } from './dial-options.js';
import { dial } from './dial.js';
import type { ProberFactory } from './prober.js';
import { pass, type Verdict } from './verdict.js';
import { NOTHING, Wire, type WireListener } from './wire.js';

const CONNECTED = pass('connected');
/** The kernel holds back the last packet of the TCP handshake for 200 ms at most (TCP_DELACK_MAX). */
const LATE_MS = 150;

export const createProber: ProberFactory = (probe, site) =>
  probe.kind === 'connect' && probe.tls
    ? { run: (attempt) => attempt.follow(shakeHands(attempt, probe)) }
    : new ConnectProber(site);

async function shakeHands(attempt: Attempt, options: DialOptions): Promise<Verdict> {
  const socket = await dial(attempt, options);
  const verdict = attempt.settle(pass('TLS handshake completed'));
  await once(socket.resume().end(), 'close');
  return verdict;
}

function mayHaveWokenServer({ site, elapsedMs }: Attempt): boolean {
  return site.target.proxyProtocol !== undefined || elapsedMs >= LATE_MS;
}

class ConnectProber implements Prober, WireListener {
  readonly speaksFirst = true;
  private readonly wire: Wire;
  private attempt: Attempt | undefined;

  constructor(site: Site) {
    this.wire = new Wire(site.tools.poller, this);
  }

  run(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.defer(() => {
      // The reset comes before the handshake's last packet, so the server's program is not even woken.
      this.wire.reset();
      this.attempt = undefined;
    });
    if (this.wire.open(attempt.site.target)) this.wire.send(NOTHING);
  }

  onSent(): void {
    const { attempt, wire } = this;
    if (attempt && mayHaveWokenServer(attempt))
      attempt.site.tools.shared(Closer).afterConnect(attempt.site, wire);
    attempt?.finish(CONNECTED);
  }

  onClose(error: Verdict | undefined, wasReset: boolean): void {
    // Only a connection that stood can be reset. Whether we see that is a matter of timing.
    this.attempt?.finish(error && !wasReset ? error : CONNECTED);
  }
}
