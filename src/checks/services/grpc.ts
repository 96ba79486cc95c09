import grpc from '@grpc/grpc-js';
import protobuf from 'protobufjs/minimal.js';
import { formatEndpoint } from '../../model/address.js';
import type { ServiceProbe } from '../../model/probe.js';
import { dial } from '../dial.js';
import { stateless } from '../prober.js';
import { fail, pass, type Verdict } from '../verdict.js';
import { openRelay, RELAY_ADDRESS } from './relay.js';

// grpc.health.v1: the request's only field is the service's name, and the response's is its status.
const METHOD = '/grpc.health.v1.Health/Check';
const TAG = { service: 0x0a, status: 0x08 };
const STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];

export const createProber = stateless<ServiceProbe>(async (attempt, { request, tls, virtualHost }) => {
  const socket = await dial(attempt, { tls, virtualHost, alpn: 'h2' });
  const port = await openRelay(attempt, socket);
  const client = new grpc.Client(`ipv4:${RELAY_ADDRESS}:${port}`, grpc.credentials.createInsecure(), {
    'grpc.default_authority': virtualHost ?? formatEndpoint(attempt.site.target),
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    'grpc.enable_retries': 0,
    'grpc.enable_channelz': 0,
  });
  attempt.defer(() => client.close());
  return new Promise<Verdict>((resolve) => {
    const call = client.makeUnaryRequest(
      METHOD,
      encodeRequest,
      decodeStatus,
      request,
      (error, status = 'UNKNOWN') => {
        if (!error) return resolve((status === 'SERVING' ? pass : fail)(status));
        // The driver's words for this would name the relay.
        if (/^No connection established|^Connection dropped/.test(error.details)) {
          return resolve(fail('the server hung up, or does not speak gRPC'));
        }
        resolve(fail(`${grpc.status[error.code]}: ${attempt.quote(error.details)}`));
      },
    );
    attempt.defer(() => call.cancel());
  });
});

function encodeRequest(service: string): Buffer {
  return Buffer.from(protobuf.Writer.create().uint32(TAG.service).string(service).finish());
}

function decodeStatus(message: Buffer): string {
  let status = 0;
  for (const reader = protobuf.Reader.create(message); reader.pos < reader.len;) {
    const tag = reader.uint32();
    if (tag === TAG.status) status = reader.uint32();
    else reader.skipType(tag & 7);
  }
  return STATUSES[status] ?? `status ${status}`;
}
