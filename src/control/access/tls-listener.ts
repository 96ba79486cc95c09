import { readFile } from 'node:fs/promises';
import { createSecureContext, createServer } from 'node:tls';
import type { PeerCertificate, SecureContextOptions, Server, TLSSocket } from 'node:tls';
import { isDeepStrictEqual } from 'node:util';
import { formatEndpoint } from '../../model/address.js';
import type { Log } from '../../util/log.js';
import { excerpt } from '../../util/text.js';
import type { RemoteControlSettings } from '../public/control-settings.js';
import type { Role } from '../public/rpc.js';
import { MOST_CONNECTIONS, type ConnectionHandler } from './caller.js';
import { causeOf } from './cause.js';
import { listenOn } from './listen.js';

const HANDSHAKE_TIMEOUT_MS = 10_000;
const KEEPALIVE_AFTER_MS = 60_000;
/** Leaves room for connections that are still in the TLS handshake. */
const MOST_SOCKETS = 4 * MOST_CONNECTIONS;

interface ActiveTlsConfig {
  readonly settings: RemoteControlSettings;
  readonly tls: SecureContextOptions;
  readonly server: Server;
}

/** The control API over TCP: only for certificates from the configured authority. */
export class TlsListener {
  private active: ActiveTlsConfig | undefined;
  private readonly connections = new Set<TLSSocket>();

  constructor(
    private readonly log: Log,
    private readonly callerLog: Log,
    private readonly onConnection: ConnectionHandler,
  ) {}

  /** Reads the certificates again. If that fails, the old ones stay in use, but the new roles apply. */
  async configure(settings: RemoteControlSettings | undefined): Promise<void> {
    const before = this.active;
    if (!settings) {
      this.close();
      return this.closeConnections();
    }
    const roles = { admins: settings.admins, readers: settings.readers };
    if (before) this.activate({ ...before, settings: { ...before.settings, ...roles } });

    const tls = await readTlsFiles(settings);
    if (before && isDeepStrictEqual(before.settings.listen, settings.listen)) {
      before.server.setSecureContext(tls);
      return this.activate({ settings, tls, server: before.server });
    }
    const server = this.makeServer(tls);
    // The new address may be a wider one on the same port.
    if (before?.settings.listen.port === settings.listen.port) this.close();
    await listenOn(server, settings.listen, 'the control API', this.callerLog);
    this.close();
    this.activate({ settings, tls, server });
    this.log.info(`control API on ${formatEndpoint(settings.listen)}, with mutual TLS`);
  }

  /** Takes no more connections. */
  close(): void {
    this.active?.server.close();
    this.active = undefined;
  }

  /** Any change closes all connections, so that every certificate is checked again. */
  private activate(next: ActiveTlsConfig): void {
    const { settings, tls } = this.active ?? {};
    if (!isDeepStrictEqual([settings, tls], [next.settings, next.tls])) this.closeConnections();
    this.active = next;
  }

  private closeConnections(): void {
    for (const socket of this.connections) socket.destroy();
  }

  private makeServer(tls: SecureContextOptions): Server {
    const server = createServer({
      ...tls,
      // `admit` refuses instead, as only there is the reason to be had for the log.
      requestCert: true,
      rejectUnauthorized: false,
      ALPNProtocols: ['h2'],
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      keepAlive: true,
      keepAliveInitialDelay: KEEPALIVE_AFTER_MS,
    });
    server.maxConnections = MOST_SOCKETS;
    server.on('secureConnection', (socket) => this.admit(socket));
    server.on('tlsClientError', (error, socket) => this.refuse(socket, causeOf(error)));
    return server;
  }

  private admit(socket: TLSSocket): void {
    socket.on('error', () => socket.destroy());
    const certificate = socket.getPeerCertificate();
    if (!('raw' in certificate)) return this.refuse(socket, 'it has no certificate');
    if (!socket.authorized)
      return this.refuse(socket, `bad certificate: ${String(socket.authorizationError)}`);
    if (!this.active) return this.refuse(socket, 'the API is closing');
    if (this.connections.size >= MOST_CONNECTIONS)
      return this.refuse(socket, `${MOST_CONNECTIONS} are open already`);
    const { name, role } = identityOf(certificate, this.active.settings);
    this.connections.add(socket);
    socket.once('close', () => this.connections.delete(socket));
    // A caller without a role stays connected only long enough to receive the refusal.
    if (!role) setTimeout(() => socket.destroy(), HANDSHAKE_TIMEOUT_MS).unref();
    this.onConnection(socket, { name: `${excerpt(name)} from ${socket.remoteAddress}`, role: () => role });
  }

  private refuse(socket: TLSSocket, why: string): void {
    const from = socket.remoteAddress;
    if (from !== undefined) this.callerLog.warn(`refused a connection from ${from}: ${why}`);
    socket.destroy();
  }
}

/** The best role of any name in a certificate: its common name, or a DNS, URI or email alternative. */
export function identityOf(
  { subject, subjectaltname = '' }: Pick<PeerCertificate, 'subject' | 'subjectaltname'>,
  { admins, readers }: Pick<RemoteControlSettings, 'admins' | 'readers'>,
): { name: string; role: Role | undefined } {
  // Node writes a comma inside a name as an escape, so this split cannot be misled.
  const alternatives = subjectaltname
    .split(', ')
    .flatMap((each) => /^(?:DNS|URI|email):(.+)/.exec(each)?.[1] ?? []);
  const names = [[(subject as typeof subject | undefined)?.CN ?? []].flat(), alternatives].flat();
  const admin = names.find((name) => admins.includes(name));
  if (admin !== undefined) return { name: admin, role: 'admin' };
  const reader = names.find((name) => readers.includes(name));
  const role = reader !== undefined || readers.includes('*') ? 'read-only' : undefined;
  return { name: reader ?? names[0] ?? 'a nameless certificate', role };
}

async function readTlsFiles(settings: RemoteControlSettings): Promise<SecureContextOptions> {
  const read = async (key: string, path: string): Promise<string> => {
    const text = await readFile(path, 'utf8').catch((error: unknown) => {
      throw new Error(`cannot read ${path}, the ${key} of [control]: ${causeOf(error)}`);
    });
    if (!text.includes('-----BEGIN '))
      throw new Error(`${path}, the ${key} of [control], is not in PEM form`);
    return text;
  };
  const tls: SecureContextOptions = {
    minVersion: 'TLSv1.2',
    cert: await read('cert-file', settings.certFile),
    key: await read('key-file', settings.keyFile),
    ca: await read('ca-file', settings.caFile),
    // Node takes only the first list from one text.
    crl:
      settings.crlFile &&
      (await read('crl-file', settings.crlFile)).match(/-----BEGIN[^]*?-----END.*/g)?.slice(),
  };
  try {
    createSecureContext(tls);
  } catch (error) {
    throw new Error(`cannot use the certificates of [control]: ${causeOf(error)}`, { cause: error });
  }
  return tls;
}
