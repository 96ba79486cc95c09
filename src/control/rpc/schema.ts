import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { MethodDefinition } from '@grpc/grpc-js';
import type Protobuf from 'protobufjs';
import { withReservedDescriptors } from '../../util/load-module.js';
import { RpcError, type RpcContract } from '../public/rpc.js';
import { jsonTwinOf } from './wire.js';

// `import` would first scan the package for its exports, with a scanner that stays in memory.
const protobuf = createRequire(import.meta.url)('protobufjs') as typeof Protobuf;

/** The same as scripts/build.js generates the types for. */
const DECODING: Protobuf.IConversionOptions = { longs: Number, enums: String, defaults: true, oneofs: true };

export type Method = MethodDefinition<object, object>;
/** A service's methods and their JSON twins by name, in the form that grpc-js takes. */
export type Schema = Readonly<Record<string, Method>>;

export function loadSchema({ proto, service }: RpcContract): Schema {
  const { root } = protobuf.parse(withReservedDescriptors(() => readFileSync(proto, 'utf8')));
  const encoder = (type: Protobuf.Type) => (value: object) =>
    type.encode(type.fromObject(value)).finish() as Buffer;
  const decoder = (type: Protobuf.Type) => (bytes: Buffer) => type.toObject(type.decode(bytes), DECODING);
  const found = root.lookupService(service);
  return Object.fromEntries(
    found.methodsArray.flatMap(({ name, requestType, responseType, responseStream = false }) => {
      const [request, response] = [found.lookupType(requestType), found.lookupType(responseType)];
      const method: Method = {
        path: `/${service}/${name}`,
        requestStream: false,
        responseStream,
        requestSerialize: encoder(request),
        requestDeserialize: decoder(request),
        responseSerialize: encoder(response),
        responseDeserialize: decoder(response),
      };
      const twin: Method = {
        ...method,
        path: jsonTwinOf(method.path),
        // Encoding it holds a request to the same types and ranges as any other.
        requestDeserialize: (bytes) =>
          method.requestDeserialize(method.requestSerialize(JSON.parse(bytes.toString()) as object)),
        responseSerialize: (value) =>
          Buffer.from(JSON.stringify(response.toObject(response.fromObject(value), DECODING))),
      };
      return Object.entries({ [name]: method, [jsonTwinOf(name)]: twin });
    }),
  );
}

export function methodOf(schema: Schema, name: string): Method {
  const method = schema[name];
  if (!method) throw new RpcError('UNIMPLEMENTED', `there is no method ${name}`);
  return method;
}
