/** `config`, with backup and restore. */
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { exportCib } from '../../../cluster/cib/export.js';
import { importCib } from '../../../cluster/cib/import.js';
import { formatXml, LARGEST_CIB_BYTES } from '../../../cluster/cib/xml.js';
import { configLines } from '../../../cluster/configuration/config-text.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { readBounded, writeAtomically } from '../../../linux/files.js';
import { parseJson } from '../../../util/codec.js';
import { decodeText } from '../../../util/decode.js';
import { errorCode, errorMessage } from '../../../util/text.js';
import { withSessionNodes } from './cib.js';
import type { PcsCommand, PcsSession } from './session.js';
import { writeClusterFiles } from './setup.js';

const BACKUP_VERSION = 1;
const CLUSTER_FILES = ['ha.cf', 'authkeys'];
const LARGEST_BACKUP_BYTES = 2 * LARGEST_CIB_BYTES;

interface Backup {
  readonly cib: string;
  /** By name, in Base64: a key may be any bytes. */
  readonly files: Readonly<Record<string, string>>;
}

async function show(session: PcsSession): Promise<void> {
  const { config, now } = await session.snapshot();
  session.print(configLines(config, now));
}

async function backup(session: PcsSession): Promise<void> {
  const [file] = session.words;
  if (file !== undefined && existsSync(file)) session.refuseUnlessForced(`${file} exists already`);
  const { config, version } = await session.snapshot();
  const files: Record<string, string> = {};
  for (const name of session.file === undefined ? CLUSTER_FILES : []) {
    const path = join(session.configDir, name);
    await readBounded(path, LARGEST_CIB_BYTES).then(
      (bytes) => (files[name] = bytes.toString('base64')),
      (error) =>
        session.warn(
          `${path} is left out (${errorCode(error) ?? errorMessage(error)}); --config-dir names its folder`,
        ),
    );
  }
  const data: Backup = { cib: formatXml(exportCib(config, version)), files };
  const text = `${JSON.stringify({ version: BACKUP_VERSION, data })}\n`;
  if (file === undefined) session.write(text);
  else await writeAtomically(file, text);
}

async function readInput(file: string | undefined): Promise<Buffer> {
  // pcs adds this ending to the name of a backup, so scripts add it when they restore.
  if (file !== undefined)
    return readBounded(existsSync(file) ? file : file.replace(/\.tar\.bz2$/, ''), LARGEST_BACKUP_BYTES);
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > LARGEST_BACKUP_BYTES)
      throw new CommandRefused(`a backup has at most ${LARGEST_BACKUP_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Takes one of our backups, one of pcs's, or a bare CIB. */
function unpack(bytes: Buffer): Backup {
  if (bytes.subarray(0, 3).toString() === 'BZh') return { cib: decodeText(cibInArchive(bytes)), files: {} };
  const text = decodeText(bytes);
  if (text.trimStart().startsWith('<')) return { cib: text, files: {} };
  const { version, data } = readBackup(text);
  if (typeof version === 'number' && version > BACKUP_VERSION)
    throw new CommandRefused(`this backup has format ${version}, from a newer Ballast`);
  if (typeof data?.cib !== 'string') throw new CommandRefused('this is not a backup, or it is damaged');
  return { cib: data.cib, files: data.files ?? {} };
}

function readBackup(text: string): { version?: unknown; data?: Partial<Backup> } {
  try {
    return { ...(parseJson(text) as object) };
  } catch {
    return {};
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

async function restore(session: PcsSession): Promise<void> {
  const [file] = session.words;
  const { cib, files } = unpack(await readInput(file));
  if (session.has('--local')) {
    const found = CLUSTER_FILES.filter((name) => typeof files[name] === 'string');
    if (found.length === 0) throw new CommandRefused('this backup has neither ha.cf nor authkeys');
    await writeClusterFiles(
      session,
      new Map(found.map((name) => [name, Buffer.from(files[name] ?? '', 'base64')])),
    );
    return session.print([
      'Start "ballast ha run". If no node has the resources any more, restore again without --local.',
    ]);
  }
  const { config } = session.accept(
    importCib(cib, file ?? 'standard input', { now: Date.now(), lenient: session.force }),
  );
  await session.change((current) => withSessionNodes(session, current, config));
}

export const CONFIG_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'config |show',
    summary: 'show the whole configuration, without passwords',
    flags: ['--all', '--full'],
    run: show,
  },
  {
    name: 'config backup',
    usage: '[FILE]',
    summary: 'save the configuration, ha.cf and authkeys in one file',
    words: [0, 1],
    run: backup,
  },
  {
    name: 'config restore',
    usage: '[FILE] [--local]',
    summary: 'give a backup to the cluster; --local writes its ha.cf and authkeys here',
    words: [0, 1],
    run: restore,
  },
];
