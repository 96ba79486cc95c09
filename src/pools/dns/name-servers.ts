import type { ResolvConf } from '../../linux/resolv-conf.js';
import type { Endpoint } from '../../model/address.js';
import type { Clock } from '../../util/clock.js';
import { LookupError } from './lookup-error.js';
import { EDNS_BYTES, Query, type Question, type Reply } from './message.js';
import { askOverTcp, UdpExchange } from './transport.js';

/** Another server may do better after one of these. */
const SERVER_ERRORS = ['ESERVFAIL', 'EREFUSED', 'ENOTIMP', 'EREFERRAL', 'EBADRESP'];
/** A server that has been silent for a whole timeout gets only a short one for a while, or every name would wait. */
const SHORT_TIMEOUT_MS = 200;
const SHORT_TIMEOUT_FOR_MS = 30_000;

interface Try {
  readonly server: Endpoint;
  readonly timeoutMs: number;
}

/** The servers of one resolv.conf, asked in the order and with the timeouts of glibc. */
export class NameServers {
  private readonly lastReplyAt = new Map<Endpoint, number>();
  private readonly foundSilentAt = new Map<Endpoint, number>();
  private queries = 0;

  constructor(
    private readonly conf: ResolvConf,
    private readonly clock: Clock,
  ) {}

  /** Gives the first answer, or else the last reply, or else the reason why none came. */
  async ask(question: Question, complete: boolean): Promise<Reply | LookupError> {
    const { servers, rotate, edns, tcpOnly } = this.conf;
    const first = rotate ? this.queries++ % servers.length : 0;
    const order = [...servers.slice(first), ...servers.slice(0, first)];
    const ask = (query: Query): Promise<Reply | LookupError> =>
      tcpOnly ? this.overTcp(query, order) : this.overUdp(query, order, complete);
    // Without EDNS, Consul gives three records at the most.
    const result = await ask(new Query(question, edns || complete));
    const lacksEdns = complete && !(result instanceof LookupError) && result.error === 'EFORMERR';
    return lacksEdns ? ask(new Query(question, false)) : result;
  }

  private async overUdp(
    query: Query,
    order: readonly Endpoint[],
    complete: boolean,
  ): Promise<Reply | LookupError> {
    const exchange = new UdpExchange(query, this.clock);
    let failure: Reply | LookupError | undefined;
    for (const { server: asked, timeoutMs } of this.tries(order)) {
      const askedAt = this.clock.now();
      const { server, result } = await exchange.ask(asked, timeoutMs);
      if (result instanceof LookupError) {
        if (result.code === 'ETIMEOUT' && timeoutMs > SHORT_TIMEOUT_MS) this.noteTimeout(server, askedAt);
        if (!failure || isUnreachable(failure)) failure = result;
        continue;
      }
      this.lastReplyAt.set(server, this.clock.now());
      this.foundSilentAt.delete(server);
      failure = result;
      if (isServerError(result)) continue;

      exchange.close();
      if (result.truncated) return this.overTcp(query, order.slice(order.indexOf(server)));
      if (!complete || !mayBeShortened(result)) return result;
      const whole = await this.overTcp(query, [server]);
      return isUnreachable(whole) ? result : whole;
    }
    exchange.close();
    return failure ?? new LookupError('ETIMEOUT');
  }

  private async overTcp(query: Query, order: readonly Endpoint[]): Promise<Reply | LookupError> {
    const { timeoutSeconds, attempts } = this.conf;
    let failure: Reply | LookupError | undefined;
    for (const server of order) {
      const result = await askOverTcp(query, server, timeoutSeconds * attempts * 1000, this.clock);
      if (!(result instanceof LookupError || isServerError(result))) return result;
      if (!failure || failure instanceof LookupError || !(result instanceof LookupError)) failure = result;
    }
    return failure ?? new LookupError('ETIMEOUT');
  }

  private tries(order: readonly Endpoint[]): Try[] {
    const { servers, timeoutSeconds, attempts } = this.conf;
    const round = order.map((server) => {
      // Each later server gets twice as long as the one before, shared out by the number of servers.
      const index = servers.indexOf(server);
      const seconds = index === 0 ? timeoutSeconds : Math.floor((timeoutSeconds << index) / servers.length);
      return { server, timeoutMs: Math.max(seconds, 1) * 1000 };
    });
    const isSilent = ({ server }: Try): boolean =>
      this.clock.now() - (this.foundSilentAt.get(server) ?? -Infinity) < SHORT_TIMEOUT_FOR_MS;
    const shortened = round.map((each) => (isSilent(each) ? { ...each, timeoutMs: SHORT_TIMEOUT_MS } : each));
    const laterRounds = Array.from({ length: attempts - 1 }, () => round).flat();
    // A server whose timeout was shortened gets its full one at the end.
    return [...shortened, ...laterRounds, ...round.filter(isSilent)];
  }

  private noteTimeout(server: Endpoint, askedAt: number): void {
    const answeredOthers = (this.lastReplyAt.get(server) ?? -Infinity) >= askedAt;
    if (!answeredOthers) this.foundSilentAt.set(server, this.clock.now());
  }
}

function isServerError({ error = '' }: Reply): boolean {
  return SERVER_ERRORS.includes(error);
}

function isUnreachable(result: Reply | LookupError): boolean {
  return result instanceof LookupError && result.code === 'ECONNREFUSED';
}

/** Consul drops the records that do not fit, and by default does not set the truncation flag. */
function mayBeShortened({ bytes }: Reply): boolean {
  return bytes > EDNS_BYTES / 2;
}
