/** The format of `config backup`: the configuration as a CIB, with ha.cf and authkeys. */
import { execFileSync } from 'node:child_process';
import {
  CodecError,
  formatEnvelope,
  object,
  optional,
  parseEnvelope,
  record,
  satisfying,
  string,
} from '../../util/codec.js';
import { decodeText } from '../../util/decode.js';
import { exportCib } from '../cib/export.js';
import { formatXml, LARGEST_CIB_BYTES } from '../cib/xml.js';
import type { ClusterConfig } from '../public/resources.js';
import { CommandRefused } from './errors.js';

const BACKUP_VERSION = 1;
export const CLUSTER_FILES = ['ha.cf', 'authkeys'];
export const LARGEST_BACKUP_BYTES = 2 * LARGEST_CIB_BYTES;

export interface Backup {
  readonly cib: string;
  /** Those of `CLUSTER_FILES` that it has. */
  readonly files: ReadonlyMap<string, Buffer>;
  /** It is not one of ours, but a CIB or a backup of pcs. */
  readonly imported: boolean;
}

interface StoredBackup {
  readonly cib: string;
  /** By name, in Base64: a key may be any bytes. */
  readonly files?: Readonly<Record<string, string>>;
}

const base64 = satisfying(
  'Base64',
  (data): data is string => typeof data === 'string' && /^[A-Za-z\d+/]*={0,2}$/.test(data),
);
const storedBackup = object<StoredBackup>({ cib: string, files: optional(record(base64)) });

export function packBackup(config: ClusterConfig, epoch: number, files: Backup['files']): string {
  const data: StoredBackup = {
    cib: formatXml(exportCib(config, epoch)),
    files: Object.fromEntries([...files].map(([name, bytes]) => [name, bytes.toString('base64')])),
  };
  return `${formatEnvelope(BACKUP_VERSION, data)}\n`;
}

/** Takes one of our backups, one of pcs's, or a bare CIB. */
export function unpackBackup(bytes: Buffer): Backup {
  if (bytes.subarray(0, 3).toString() === 'BZh')
    return { cib: decodeText(cibInArchive(bytes)), files: new Map(), imported: true };
  const text = decodeText(bytes);
  if (text.trimStart().startsWith('<')) return { cib: text, files: new Map(), imported: true };
  const { cib, files = {} } = readStoredBackup(text);
  const known = Object.entries(files).filter(([name]) => CLUSTER_FILES.includes(name));
  return {
    cib,
    files: new Map(known.map(([name, encoded]) => [name, Buffer.from(encoded, 'base64')])),
    imported: false,
  };
}

function readStoredBackup(text: string): StoredBackup {
  try {
    const { version, data } = parseEnvelope(text);
    if (version > BACKUP_VERSION)
      throw new CommandRefused(`this backup has format ${version}, from a newer Ballast`);
    return storedBackup.decode(data);
  } catch (error) {
    if (!(error instanceof CodecError)) throw error;
    throw new CommandRefused(`this is not a backup, or it is damaged: ${error.message}`);
  }
}

function cibInArchive(input: Buffer): Buffer {
  try {
    return execFileSync('tar', ['-xjOf', '-', 'cib.xml'], {
      input,
      maxBuffer: LARGEST_CIB_BYTES,
      timeout: 60_000,
      stdio: 'pipe',
    });
  } catch {
    throw new CommandRefused('cannot take cib.xml out of this archive; that needs tar and bzip2');
  }
}
