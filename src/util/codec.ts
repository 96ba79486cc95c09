/**
 * Validates JSON data where it enters the program, from a file or from another node, and writes it in the same form.
 * A codec is also the one place where a released field name differs from the name that the program uses.
 */

export interface Codec<Value> {
  /** Takes what `JSON.parse` gave. Throws a `CodecError` if it has another shape. */
  decode(data: unknown): Value;
  /** Gives what `JSON.stringify` should write. */
  encode(value: Value): unknown;
}

/** Says where the data is wrong. It never quotes a value, which may be a secret. */
export class CodecError extends Error {
  constructor(
    readonly expected: string,
    readonly path: readonly (string | number)[] = [],
  ) {
    super(`${path.join('.') || 'the data'} is not ${expected}`);
  }
}

/** A value that is written as it is. `expected` completes "it is not ...". */
export function satisfying<Value>(expected: string, test: (data: unknown) => data is Value): Codec<Value> {
  return {
    decode(data) {
      if (!test(data)) throw new CodecError(expected);
      return data;
    },
    encode: (value) => value,
  };
}

export const string = satisfying('a string', (data) => typeof data === 'string');
export const boolean = satisfying('true or false', (data) => typeof data === 'boolean');
export const number = satisfying('a number', (data): data is number => Number.isFinite(data));
export const integer = satisfying('an integer', (data): data is number => Number.isSafeInteger(data));

/** For a field that a release has stored without a check, and that nothing depends on. */
export function unchecked<Value>(): Codec<Value> {
  return { decode: (data) => data as Value, encode: (value) => value };
}

export function oneOf<const Value extends string | number>(...choices: Value[]): Codec<Value> {
  return satisfying(`one of ${choices.join(', ')}`, (data): data is Value => choices.includes(data as Value));
}

/** For a field that may be missing. */
export function optional<Value>(codec: Codec<Value>): Codec<Value | undefined> {
  return {
    decode: (data) => (data === undefined ? undefined : codec.decode(data)),
    encode: (value) => (value === undefined ? undefined : codec.encode(value)),
  };
}

export function array<Item>(item: Codec<Item>): Codec<readonly Item[]> {
  return {
    decode(data) {
      if (!Array.isArray(data)) throw new CodecError('a list');
      return data.map((each, index) => decodeAt(index, item, each));
    },
    encode: (items) => items.map((each) => item.encode(each)),
  };
}

/** An object with any keys, whose values are all of one type. */
export function record<Item>(item: Codec<Item>): Codec<Readonly<Record<string, Item>>> {
  return {
    decode: (data) =>
      Object.fromEntries(
        Object.entries(asObject(data)).map(([key, each]) => [key, decodeAt(key, item, each)]),
      ),
    encode: (items) =>
      Object.fromEntries(Object.entries(items).map(([key, each]) => [key, item.encode(each)])),
  };
}

/** A `record` that is a Map in the program. */
export function mapOf<Item>(item: Codec<Item>): Codec<ReadonlyMap<string, Item>> {
  const items = record(item);
  return {
    decode: (data) => new Map(Object.entries(items.decode(data))),
    encode: (map) => items.encode(Object.fromEntries(map)),
  };
}

export interface FieldCodec<Value> extends Codec<Value> {
  readonly encodedName?: string;
}

/** A field that has another name in the data than in the program. */
export function renamed<Value>(encodedName: string, codec: Codec<Value>): FieldCodec<Value> {
  return { ...codec, encodedName };
}

/** Every field of the type must be listed, the optional ones too, so the compiler notices one that is forgotten. */
export type FieldCodecs<Value> = { readonly [Name in keyof Required<Value>]: FieldCodec<Value[Name]> };

/** Fields that are not listed pass through in both directions, so what a newer release adds is not lost. */
export function object<Value extends object>(codecs: FieldCodecs<Value>): Codec<Value> {
  const fields = Object.entries<FieldCodec<unknown>>(codecs).map(([name, codec]) => ({
    name,
    encodedName: codec.encodedName ?? name,
    codec,
  }));
  const byName = new Map(fields.map((field) => [field.name, field]));
  const byEncodedName = new Map(fields.map((field) => [field.encodedName, field]));
  return {
    decode(data) {
      const given = asObject(data);
      const value: Record<string, unknown> = {};
      for (const { name, encodedName, codec } of fields) {
        if (Object.hasOwn(given, encodedName)) continue;
        // The codec of a missing field refuses that, allows it, or gives a default.
        const fallback = decodeAt(encodedName, codec, undefined);
        if (fallback !== undefined) value[name] = fallback;
      }
      for (const key of Object.keys(given)) {
        const field = byEncodedName.get(key);
        if (field) value[field.name] = decodeAt(key, field.codec, given[key]);
        // An unknown field must not replace a renamed one, or the prototype.
        else if (!byName.has(key) && key !== '__proto__') value[key] = given[key];
      }
      return value as Value;
    },
    encode(value) {
      const data: Record<string, unknown> = {};
      for (const key of Object.keys(value)) {
        const each = (value as Record<string, unknown>)[key];
        const field = byName.get(key);
        data[field?.encodedName ?? key] = field ? field.codec.encode(each) : each;
      }
      return data;
    },
  };
}

type VariantOf<Value, Kind> = Value extends { readonly kind: infer Kinds }
  ? Kind extends Kinds
    ? Omit<Value, 'kind'>
    : never
  : never;

/** Objects that are told apart by their field `kind`. `renamed` gives a kind another name in the data. */
export function variants<Value extends { readonly kind: string }>(codecs: {
  readonly [Kind in Value['kind']]: FieldCodec<VariantOf<Value, Kind>>;
}): Codec<Value> {
  const all = Object.entries(codecs as Record<string, FieldCodec<object>>).map(([kind, codec]) => ({
    kind,
    encodedKind: codec.encodedName ?? kind,
    codec,
  }));
  const unknownKind = (): CodecError =>
    new CodecError(`one of ${all.map(({ encodedKind }) => encodedKind).join(', ')}`, ['kind']);
  return {
    decode(data) {
      const { kind } = asObject(data);
      const variant = all.find(({ encodedKind }) => encodedKind === kind);
      if (!variant) throw unknownKind();
      return { ...variant.codec.decode(data), kind: variant.kind } as Value;
    },
    encode(value) {
      const variant = all.find(({ kind }) => kind === value.kind);
      if (!variant) throw unknownKind();
      return { ...(variant.codec.encode(value) as object), kind: variant.encodedKind };
    },
  };
}

/** `JSON.parse`, but its error does not quote the text. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new CodecError('valid JSON');
  }
}

/** The wrapper of every stored format, so that a reader knows which version of the format `data` has. */
export interface VersionedData {
  readonly version: number;
  readonly data: unknown;
}

const ENVELOPE = object<VersionedData>({ version: integer, data: unchecked() });

export function formatEnvelope(version: number, data: unknown): string {
  return JSON.stringify({ version, data });
}

export function parseEnvelope(text: string): VersionedData {
  return ENVELOPE.decode(parseJson(text));
}

function asObject(data: unknown): Readonly<Record<string, unknown>> {
  if (typeof data !== 'object' || data === null || Array.isArray(data)) throw new CodecError('an object');
  return data as Record<string, unknown>;
}

function decodeAt<Value>(key: string | number, codec: Codec<Value>, data: unknown): Value {
  try {
    return codec.decode(data);
  } catch (error) {
    throw error instanceof CodecError ? new CodecError(error.expected, [key, ...error.path]) : error;
  }
}
