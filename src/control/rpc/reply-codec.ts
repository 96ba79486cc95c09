/** Validates the daemon's JSON replies against the .proto file, without loading a Protocol Buffers library. */
import { readFileSync } from 'node:fs';
import type { IMapField, INamespace, IService, IType } from 'protobufjs';
import { array, boolean, number, object, record, string, type Codec } from '../../util/codec.js';
import { RpcError, type RpcContract } from '../public/rpc.js';

/** As in Protocol Buffers, a field that an older daemon does not send has the default of its type. */
export function replyCodec({ proto, service }: RpcContract, method: string): Codec<unknown> {
  // The build writes the parsed form of each .proto file beside it.
  const root = JSON.parse(readFileSync(new URL(`${proto.href}.json`), 'utf8')) as INamespace;
  const names = service.split('.');
  const lookUp = (path: readonly string[]): INamespace | undefined =>
    path.reduce<INamespace | undefined>((scope, name) => scope?.nested?.[name], root);
  const responseType = (lookUp(names) as IService).methods[method]?.responseType;
  if (responseType === undefined) throw new RpcError('UNIMPLEMENTED', `there is no method ${method}`);

  const messageCodec = (name: string): Codec<unknown> => {
    const { fields } = lookUp([...names.slice(0, -1), name]) as IType;
    return object(Object.fromEntries(Object.entries(fields).map(([key, field]) => [key, fieldCodec(field)])));
  };
  const fieldCodec = ({
    type,
    rule,
    keyType,
    options,
  }: Partial<IMapField> & { type: string }): Codec<unknown> => {
    const [codec, fallback] = scalar(type) ?? [messageCodec(type), null];
    if (keyType !== undefined) return withDefault(record(codec), () => ({}));
    if (rule === 'repeated') return withDefault(array(codec), () => []);
    return withDefault(codec, () => (options?.proto3_optional ? undefined : fallback));
  };
  return messageCodec(responseType);
}

/** The codec and the default of a type that is not a message. */
function scalar(type: string): [Codec<unknown>, unknown] | undefined {
  if (type === 'string') return [string, ''];
  if (type === 'bool') return [boolean, false];
  return /^(double|float|[su]?int(32|64))$/.test(type) ? [number, 0] : undefined;
}

function withDefault(codec: Codec<unknown>, fallback: () => unknown): Codec<unknown> {
  return {
    ...codec,
    decode: (data) => (data === undefined || data === null ? fallback() : codec.decode(data)),
  };
}
