// One call, made over HTTP/2 as gRPC's PROTOCOL-HTTP2.md says. grpc-js gives its own failures the codes that a server
// sends, so with it a code that is allowed to pass would also pass a dead server.
import type { IncomingHttpHeaders } from 'node:http2';
import protobuf from 'protobufjs/minimal.js';
import { formatEndpoint } from '../../model/address.js';
import { percentDecoded } from '../../util/decode.js';
import type { Attempt } from '../attempt.js';
import { USER_AGENT } from '../http/fetcher.js';
import { Http2Connection } from '../http2-connection.js';
import { stateless } from '../prober.js';
import { GRPC_CODES } from '../public/grpc-codes.js';
import type { ServiceProbe } from '../public/probe.js';
import { CheckError, fail, serverFailure, LONGEST_REPLY_BYTES, pass } from '../result.js';

// grpc.health.v1: the request's only field is the service's name, and the response's is its status.
const METHOD = '/grpc.health.v1.Health/Check';
const TAG = { service: 0x0a, status: 0x08 };
const STATUSES = ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'];
/** A flag for compression, and the message's length. */
const PREFIX_BYTES = 5;

export const createProber = stateless<ServiceProbe>(async (attempt, probe) => {
  const { fields, body } = await call(attempt, probe);
  const written = String(fields['grpc-status']);
  if (!/^\d{1,3}$/.test(written))
    return fail(`the reply is not gRPC: HTTP status ${String(fields[':status'])}`);
  const code = Number(written);
  if (code === 0) {
    const status = decodeStatus(body);
    return (status === 'SERVING' ? pass : fail)(status);
  }
  const details = attempt.quote(percentDecoded(String(fields['grpc-message'] ?? '')));
  return (probe.grpcCodes?.includes(code) ? pass : fail)(`${GRPC_CODES[code] ?? `code ${code}`}: ${details}`);
});

/** `fields` has both the header and the trailers. */
async function call(
  attempt: Attempt,
  probe: ServiceProbe,
): Promise<{ fields: IncomingHttpHeaders; body: Buffer }> {
  const connection = await Http2Connection.open(attempt, probe);
  attempt.defer(() => connection.close());
  const request = {
    ':method': 'POST',
    ':authority': probe.virtualHost ?? formatEndpoint(attempt.context.target),
    ':path': METHOD,
    'content-type': 'application/grpc',
    'user-agent': USER_AGENT,
    te: 'trailers',
  };
  return new Promise((resolve, reject) => {
    const fields: IncomingHttpHeaders = {};
    const chunks: Buffer[] = [];
    let receivedBytes = 0;
    connection.request(request, encodeRequest(probe.request), {
      onFields: (more) => Object.assign(fields, more),
      onData(chunk) {
        chunks.push(chunk);
        if ((receivedBytes += chunk.length) > LONGEST_REPLY_BYTES)
          reject(serverFailure('the reply is too long'));
      },
      onEnd(error) {
        if (error && !('grpc-status' in fields)) reject(new CheckError(error));
        else resolve({ fields, body: Buffer.concat(chunks) });
      },
    });
  });
}

function encodeRequest(service: string): Buffer {
  const message = protobuf.Writer.create().uint32(TAG.service).string(service).finish();
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return Buffer.concat([prefix, message]);
}

function decodeStatus(body: Buffer): string {
  let status = 0;
  try {
    const message = body.subarray(PREFIX_BYTES, PREFIX_BYTES + body.readUInt32BE(1));
    for (const reader = protobuf.Reader.create(message); reader.pos < reader.len;) {
      const tag = reader.uint32();
      if (tag === TAG.status) status = reader.uint32();
      else reader.skipType(tag & 7);
    }
  } catch {
    throw serverFailure('malformed reply: it is no health status');
  }
  return STATUSES[status] ?? `status ${status}`;
}
