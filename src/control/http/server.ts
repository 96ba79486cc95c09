import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { formatEndpoint, type Endpoint } from '../../model/address.js';
import type { EventBus } from '../../model/events.js';
import type { Log } from '../../util/log.js';
import { errorMessage } from '../../util/text.js';
import { throttledLog } from '../../util/log-throttle.js';
import { listenOn } from '../access/listen.js';
import type { DaemonAccess } from '../daemon-access.js';
import { Dashboard } from '../dashboard/dashboard.js';
import { Metrics } from '../metrics/metrics.js';
import { pybalRoute } from '../pybal-routes.js';
import type { WebReply, WebRequest } from '../web.js';
import { health, plainText, readiness } from './health.js';

const MOST_CONNECTIONS = 256;
/** Of the daemon's descriptors. The proxy leaves a quarter, most of which checks and commands need. */
const DESCRIPTOR_SHARE = 1 / 16;
const MOST_SCRAPES = 8;
const REQUEST_TIMEOUT_MS = 10_000;
const SILENCE_TIMEOUT_MS = 30_000;
const POLICY = [
  ...["default-src 'none'", "script-src 'self'", "style-src 'self'", "img-src 'self'", "connect-src 'self'"],
  ...[
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ],
];
const HEADERS = {
  'Cache-Control': 'no-store',
  'Content-Security-Policy': POLICY.join('; '),
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

/** The dashboard, the metrics and the health routes. Nothing here changes anything. */
export class WebServer {
  private readonly servers = new Map<string, Server>();
  private readonly log: Log;
  private readonly callerLog: Log;
  private readonly metrics: Metrics;
  private readonly dashboard: Dashboard;
  /** Of all listeners, the oldest first. */
  private readonly connections = new Set<Socket>();
  private scrapes = 0;

  constructor(
    private readonly daemon: DaemonAccess,
    events: EventBus,
    private readonly descriptorLimit: () => number,
  ) {
    this.log = events.log('http');
    this.callerLog = throttledLog(this.log, daemon.clock);
    this.metrics = new Metrics(daemon, events);
    this.dashboard = new Dashboard(daemon);
  }

  /** Listens on these and on no others. Resolves to what is wrong with each that could not be had. */
  async listenOnly(endpoints: readonly Endpoint[]): Promise<string[]> {
    const wanted = new Map(endpoints.map((endpoint) => [formatEndpoint(endpoint), endpoint]));
    for (const key of this.servers.keys()) if (!wanted.has(key)) this.stopListening(key);
    const failures: string[] = [];
    for (const [key, endpoint] of wanted) {
      if (!this.servers.has(key))
        await this.listen(endpoint).catch((error) => failures.push(errorMessage(error)));
    }
    return failures;
  }

  close(): void {
    for (const key of this.servers.keys()) this.stopListening(key);
    this.metrics.close();
    this.dashboard.close();
  }

  private async listen(endpoint: Endpoint): Promise<void> {
    const limits = { requestTimeout: REQUEST_TIMEOUT_MS, connectionsCheckingInterval: REQUEST_TIMEOUT_MS };
    const server = createServer(limits, (request, response) => {
      this.answer(request, response).catch((error: unknown) => {
        if (response.headersSent) return void response.destroy();
        this.callerLog.error(`cannot answer a request: ${errorMessage(error)}`);
        send(response, plainText(500, 'the request failed; the log says why'));
      });
    });
    server.on('connection', (socket) => this.admit(socket));
    server.timeout = SILENCE_TIMEOUT_MS;
    await listenOn(server, endpoint, 'HTTP', this.callerLog);
    this.servers.set(formatEndpoint(endpoint), server);
    this.log.info(`dashboard on http://${formatEndpoint(server.address() as AddressInfo)}/`);
  }

  /** Past the limit, the oldest connection that has sent nothing is closed, so that a health probe still gets in. */
  private admit(socket: Socket): void {
    const { connections } = this;
    connections.add(socket.once('close', () => connections.delete(socket)));
    if (connections.size <= Math.min(MOST_CONNECTIONS, this.descriptorLimit() * DESCRIPTOR_SHARE)) return;
    const silent = [...connections].find(({ bytesRead }) => bytesRead === 0) ?? socket;
    connections.delete(silent.destroy());
  }

  private stopListening(key: string): void {
    this.servers.get(key)?.close().closeAllConnections();
    this.servers.delete(key);
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (request.method !== 'GET' && request.method !== 'HEAD') {
      return send(response.setHeader('Allow', 'GET, HEAD'), plainText(405, 'HTTP is read-only here'));
    }
    const [path = '', ...rest] = (request.url ?? '').split('?');
    const query = new URLSearchParams(rest.join('?'));
    if (path === '/metrics') return this.scrape(request, response);
    if (path === '/healthz') return send(response, health(this.daemon));
    if (path === '/readyz') return send(response, readiness(this.daemon, query.get('service')));
    const { accept } = request.headers;
    send(response, (await this.dashboard.answer(path, query)) ?? this.otherRoute({ path, accept }));
  }

  private otherRoute(request: WebRequest): WebReply {
    const { daemon } = this;
    const isPybals = daemon.isPybal() || /^\/(?:pools|alerts)(?:\/|$)/.test(request.path);
    return isPybals ? pybalRoute(request, daemon.snapshots.recent()) : plainText(404, 'not found');
  }

  private async scrape(request: IncomingMessage, response: ServerResponse): Promise<void> {
    if (this.scrapes >= MOST_SCRAPES) return send(response, plainText(503, 'too many scrapes at once'));
    this.scrapes++;
    try {
      const text = this.metrics.render(await this.daemon.snapshots.fresh());
      const compress = /\bgzip\b(?!;\s*q=0(?![.\d]*[1-9]))/.test(String(request.headers['accept-encoding']));
      if (compress) response.setHeader('Content-Encoding', 'gzip');
      response.writeHead(200, { ...HEADERS, 'Content-Type': this.metrics.contentType });
      await (compress ? pipeline(text, createGzip({ level: 1 }), response) : pipeline(text, response));
    } finally {
      this.scrapes--;
    }
  }
}

function send(response: ServerResponse, { status, contentType, body }: WebReply): void {
  const content = { 'Content-Type': contentType, 'Content-Length': Buffer.byteLength(body) };
  response.writeHead(status, { ...HEADERS, ...content }).end(body);
}
