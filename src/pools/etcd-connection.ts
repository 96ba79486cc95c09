import { checkServerIdentity } from 'node:tls';
import { fileURLToPath } from 'node:url';
import * as grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { parseAddress, splitHostPort } from '../model/address.js';
import { errorMessage } from '../util/text.js';
import { readCertificates, readLogin, type EtcdAccess } from './etcd-access.js';
import type { ProtoGrpcType } from './generated/etcd.js';
import { LARGEST_POOL_BYTES } from './limits.js';

const CALL_TIMEOUT_MS = 3000;
const STALE_TOKEN = /invalid auth token|revision (?:of auth store|in header) is old|user name is empty/;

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
    options: grpc.ChannelOptions = {},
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

  static async open(api: Api, endpoint: string, access: EtcdAccess): Promise<EtcdConnection> {
    const [scheme, authority = ''] = endpoint.split('://');
    const target = `dns:${authority}`;
    if (scheme !== 'https') return new EtcdConnection(api, target, grpc.credentials.createInsecure(), access);
    const { ca, key, cert } = await readCertificates(access);
    const host = splitHostPort(authority)?.host ?? '';
    const credentials = grpc.credentials.createSsl(ca, key, cert, {
      checkServerIdentity: (_name, certificate) => checkServerIdentity(host, certificate),
    });
    // gRPC would send an address as the server's name, which TLS forbids.
    const naming = { 'grpc.ssl_target_name_override': 'etcd.invalid', 'grpc.default_authority': authority };
    return new EtcdConnection(
      api,
      target,
      credentials,
      access,
      parseAddress(host) === undefined ? {} : naming,
    );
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
    try {
      const { token } = await this.exchange<{ token: string }>(
        (...rest) => this.auth.authenticate({ name: login.user, password: login.password }, ...rest),
        undefined,
        CALL_TIMEOUT_MS,
      );
      return token;
    } catch (error) {
      // Clients get their passwords before authentication is turned on.
      if (errorMessage(error).includes('authentication is not enabled')) return undefined;
      throw error;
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
    return new Error(timedOut ? 'no answer in time' : tlsCause ? `TLS failed: ${tlsCause}` : cause.trim());
  }
}
