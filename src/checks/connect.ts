import { once } from 'node:events';
import type { Attempt, Prober, CheckContext } from './attempt.js';
import { LingeringSockets } from './lingering-sockets.js';
import type { DialOptions } from './dial-options.js';
import { dial } from './dial.js';
import type { ProberFactory } from './prober.js';
import { pass, type ProbeResult } from './result.js';
import { NOTHING, CheckSocket, type CheckSocketListener } from './check-socket.js';

const CONNECTED = pass('connected');
/** The kernel holds back the last packet of the TCP handshake for 200 ms at most (TCP_DELACK_MAX). */
const LATE_MS = 150;

export const createProber: ProberFactory = (probe, context) =>
  probe.kind === 'connect' && probe.tls
    ? { run: (attempt) => attempt.finishWith(checkTlsHandshake(attempt, probe)) }
    : new ConnectProber(context);

async function checkTlsHandshake(attempt: Attempt, options: DialOptions): Promise<ProbeResult> {
  const socket = await dial(attempt, options);
  const result = attempt.setResult(pass('TLS handshake completed'));
  await once(socket.resume().end(), 'close');
  return result;
}

function mayHaveWokenServer({ context, elapsedMs }: Attempt): boolean {
  return context.target.proxyProtocol !== undefined || elapsedMs >= LATE_MS;
}

class ConnectProber implements Prober, CheckSocketListener {
  readonly speaksFirst = true;
  private readonly checkSocket: CheckSocket;
  private attempt: Attempt | undefined;

  constructor(context: CheckContext) {
    this.checkSocket = new CheckSocket(context.runtime.poller, this);
  }

  run(attempt: Attempt): void {
    this.attempt = attempt;
    attempt.defer(() => {
      // The reset comes before the handshake's last packet, so the server's program is not even woken.
      this.checkSocket.reset();
      this.attempt = undefined;
    });
    if (this.checkSocket.open(attempt.context.target)) this.checkSocket.send(NOTHING);
  }

  onSent(): void {
    const { attempt, checkSocket } = this;
    if (attempt && mayHaveWokenServer(attempt))
      attempt.context.runtime.shared(LingeringSockets).afterConnect(attempt.context, checkSocket);
    attempt?.finish(CONNECTED);
  }

  onClose(error: ProbeResult | undefined, wasReset: boolean): void {
    // Only an established connection can be reset, so a reset also shows that the port was open.
    this.attempt?.finish(error && !wasReset ? error : CONNECTED);
  }
}
