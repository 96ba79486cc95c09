import { isDeepStrictEqual } from 'node:util';
import { familyOf, formatEndpoint, type Endpoint } from '../model/address.js';
import type { Timer } from '../util/clock.js';
import type { Subscription } from '../util/log.js';
import { errorMessage } from '../util/text.js';
import type { IncomingConnection, SpeakerParts } from './network.js';
import type { BgpSettings } from './public/bgp.js';

const RETRY_EVERY_MS = 5000;

/** Keeps the listening sockets that the settings ask for. Closing one leaves its connections alone. */
export class BgpListener {
  private wanted: { endpoints: Endpoint[]; passwords: Map<string, string> } | undefined;
  private readonly open = new Map<Endpoint, Subscription>();
  private readonly loggedFailures = new Set<Endpoint>();
  private retry: Timer | undefined;

  constructor(
    private readonly parts: SpeakerParts,
    private readonly onIncoming: (incoming: IncomingConnection) => void,
  ) {}

  configure({ listen, peers }: BgpSettings): void {
    // A peer that has no address yet will have a link-local one.
    const families = new Set(peers.map(({ address }) => (address === undefined ? 6 : familyOf(address))));
    const everywhere = [...families].map((family) => (family === 4 ? '0.0.0.0' : '::'));
    const addresses = listen?.addresses.length ? listen.addresses : everywhere;
    const wanted = {
      endpoints: listen ? addresses.map((address) => ({ address, port: listen.port })) : [],
      passwords: new Map(
        peers.flatMap(({ address, password }) => (address && password ? [[address, password]] : [])),
      ),
    };
    if (isDeepStrictEqual(wanted, this.wanted)) return;
    this.stop();
    this.wanted = wanted;
    this.openMissing();
  }

  stop(): void {
    this.retry?.cancel();
    for (const socket of this.open.values()) socket.stop();
    this.open.clear();
    this.loggedFailures.clear();
    this.wanted = this.retry = undefined;
  }

  private openMissing(): void {
    const { wanted } = this;
    this.retry = undefined;
    if (!wanted) return;
    for (const endpoint of wanted.endpoints.filter((each) => !this.open.has(each))) {
      const fail = (error: unknown): void => this.failed(endpoint, error);
      try {
        this.open.set(endpoint, this.parts.network.listen(endpoint, wanted.passwords, this.onIncoming, fail));
      } catch (error) {
        fail(error);
      }
    }
  }

  private failed(endpoint: Endpoint, error: unknown): void {
    const { clock, log } = this.parts;
    this.open.get(endpoint)?.stop();
    this.open.delete(endpoint);
    if (!this.loggedFailures.has(endpoint)) {
      log.warn(`cannot listen on ${formatEndpoint(endpoint)}: ${errorMessage(error)}; will keep trying`);
    }
    this.loggedFailures.add(endpoint);
    this.retry ??= clock.after(RETRY_EVERY_MS, () => this.openMissing());
  }
}
