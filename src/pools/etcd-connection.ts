import { checkServerIdentity } from 'node:tls';
import { fileURLToPath } from 'node:url';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { familyOf, formatEndpoint, parseAddress } from '../model/address.js';
import { errorMessage } from '../util/text.js';
import { readCertificates, readLogin, type EtcdAccess } from './etcd-access.js';
import { endpointAuthority, type EtcdMember } from './etcd-failover.js';
import type { LoginBackoff } from './etcd-login-backoff.js';
import type { ProtoGrpcType } from './generated/etcd.js';
import { LARGEST_POOL_BYTES } from './limits.js';

const CALL_TIMEOUT_MS = 3000;
const STALE_TOKEN = /invalid auth token|revision (?:of auth store|in header) is old|user name is empty/;
/** These errors come before a member has proposed a write to its cluster. */
const NEVER_PROPOSED = /^No connection established|^etcdserver: no leader/;
const UNANSWERED_CODES = [
  grpc.status.DEADLINE_EXCEEDED,
  grpc.status.UNAVAILABLE,
  grpc.status.CANCELLED,
  grpc.status.INTERNAL,
  grpc.status.UNKNOWN,
];

/** A call that etcd neither confirmed nor refused. If it was a write, it may have been, or may yet be, committed. */
export class UnansweredCall extends Error {}

type Api = ProtoGrpcType['etcdserverpb'];
export type GrpcCallback<Message> = (error: Error | null, message?: Message) => void;

export function loadEtcdApi(): Api {
  const path = fileURLToPath(new URL('etcd.proto', import.meta.url));
  const definition = loadSync(path, { longs: Number, enums: String, defaults: true, oneofs: true });
  return (grpc.loadPackageDefinition(definition) as unknown as ProtoGrpcType).etcdserverpb;
}

/** A channel to one member of an etcd cluster, with its login. */
export class EtcdConnection {
  readonly kv;
  readonly watch;
  readonly lease;
  /** The channel failed. A new one connects at once, where this one would first wait out its back-off. */
  broken = false;
  private readonly auth;
  private token: Promise<string | undefined> | undefined;

  private constructor(
    api: Api,
    target: string,
    credentials: grpc.ChannelCredentials,
    private readonly access: EtcdAccess,
    private readonly logins: LoginBackoff,
    options: grpc.ChannelOptions,
  ) {
    this.kv = new api.KV(target, credentials, {
      ...options,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_channelz': 0,
      'grpc.service_config_disable_resolution': 1,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.max_receive_message_length': LARGEST_POOL_BYTES,
    });
    const shared = { channelOverride: this.kv.getChannel() };
    this.watch = new api.Watch(target, credentials, shared);
    this.lease = new api.Lease(target, credentials, shared);
    this.auth = new api.Auth(target, credentials, shared);
  }

  static async open(
    api: Api,
    { endpoint, address }: EtcdMember,
    access: EtcdAccess,
    logins: LoginBackoff,
  ): Promise<EtcdConnection> {
    const { host, port } = endpointAuthority(endpoint);
    const target = `ipv${familyOf(address)}:${formatEndpoint({ address, port })}`;
    const authority = { 'grpc.default_authority': formatEndpoint({ address: host, port }) };
    if (!endpoint.startsWith('https:'))
      return new EtcdConnection(api, target, grpc.credentials.createInsecure(), access, logins, authority);
    const { ca, key, cert } = await readCertificates(access);
    const credentials = grpc.credentials.createSsl(ca, key, cert, {
      checkServerIdentity: (_name, certificate) => checkServerIdentity(host, certificate),
    });
    // gRPC would send an address as the server's name, which TLS forbids.
    const serverName = parseAddress(host) === undefined ? host : 'etcd.invalid';
    return new EtcdConnection(api, target, credentials, access, logins, {
      ...authority,
      'grpc.ssl_target_name_override': serverName,
    });
  }

  /** Makes one call, logging in first and once more if the token has expired. */
  async call<Message>(
    send: (metadata: grpc.Metadata, options: grpc.CallOptions, reply: GrpcCallback<Message>) => void,
    timeoutMs = CALL_TIMEOUT_MS,
  ): Promise<Message> {
    for (let isRetry = false; ; isRetry = true) {
      const login = (this.token ??= this.logIn());
      const token = await login.catch((error: unknown) => {
        if (this.token === login) this.token = undefined;
        throw error;
      });
      try {
        return await this.exchange(send, token, timeoutMs);
      } catch (error) {
        if (!STALE_TOKEN.test(errorMessage(error))) throw error;
        if (this.access.user === undefined) throw new Error('it wants a user and password', { cause: error });
        if (isRetry) throw error;
        if (this.token === login) this.token = undefined;
      }
    }
  }

  close(): void {
    this.kv.close();
  }

  private async logIn(): Promise<string | undefined> {
    const login = await readLogin(this.access);
    if (!login) return undefined;
    this.logins.check(login);
    try {
      const { token } = await this.exchange<{ token: string }>(
        (...rest) => this.auth.authenticate({ name: login.user, password: login.password }, ...rest),
        undefined,
        CALL_TIMEOUT_MS,
      );
      this.logins.accepted();
      return token;
    } catch (error) {
      // Operators give clients their passwords before they turn authentication on.
      if (errorMessage(error).includes('authentication is not enabled')) return undefined;
      if (errorMessage(error).includes('authentication failed')) this.logins.refused(login, error);
      // The call that was waiting for the login has not been sent, so this is no `UnansweredCall`.
      throw new Error(errorMessage(error), { cause: error });
    }
  }

  private exchange<Message>(
    send: (metadata: grpc.Metadata, options: grpc.CallOptions, reply: GrpcCallback<Message>) => void,
    token: string | undefined,
    timeoutMs: number,
  ): Promise<Message> {
    const metadata = new grpc.Metadata();
    // A member that is cut off from its cluster then fails the call, instead of staying silent.
    metadata.set('hasleader', 'true');
    if (token !== undefined) metadata.set('token', token);
    return new Promise((resolve, reject) => {
      let settled = false;
      send(metadata, { deadline: Date.now() + timeoutMs }, (error, message) => {
        if (settled) return;
        settled = true;
        if (error) reject(this.explain(error));
        else resolve(message as Message);
      });
    });
  }

  private explain(error: Partial<grpc.ServiceError> & Error): Error {
    const { code, details = error.message } = error;
    const timedOut = code === grpc.status.DEADLINE_EXCEEDED;
    this.broken ||= timedOut || code === grpc.status.UNAVAILABLE;
    const cause = details.replace(
      /^.*Last error: (?:Error: )?|\.? Resolution note:.*| \(\d{4}-[^)]*\)/gs,
      '',
    );
    const tlsCause = /:SSL routines:\w*:([^:]+)/.exec(cause)?.[1];
    const message = timedOut ? 'no answer in time' : tlsCause ? `TLS failed: ${tlsCause}` : cause.trim();
    const isUnanswered =
      code !== undefined && UNANSWERED_CODES.includes(code) && !NEVER_PROPOSED.test(details);
    return isUnanswered ? new UnansweredCall(message) : new Error(message);
  }
}
