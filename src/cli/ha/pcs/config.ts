/** `config`, with backup and restore. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { importCib } from '../../../cluster/cib/import.js';
import { LARGEST_CIB_BYTES } from '../../../cluster/cib/xml.js';
import {
  CLUSTER_FILES,
  LARGEST_BACKUP_BYTES,
  packBackup,
  unpackBackup,
} from '../../../cluster/configuration/backup.js';
import { refuseUnsafe } from '../../../cluster/configuration/change.js';
import { configLines } from '../../../cluster/configuration/config-text.js';
import { CommandRefused } from '../../../cluster/configuration/errors.js';
import { readBounded, writeAtomically } from '../../../linux/files.js';
import { errorCode, errorMessage } from '../../../util/text.js';
import { withSessionNodes } from './cib.js';
import type { PcsCommand, PcsSession } from './session.js';
import { writeClusterFiles } from './setup.js';

async function show(session: PcsSession): Promise<void> {
  const { config, now } = await session.snapshot();
  session.print(configLines(config, now));
}

async function backup(session: PcsSession): Promise<void> {
  const [file] = session.words;
  if (file !== undefined && existsSync(file)) session.refuseUnlessForced(`${file} exists already`);
  const { config, version } = await session.snapshot();
  const files = new Map<string, Buffer>();
  for (const name of session.file === undefined ? CLUSTER_FILES : []) {
    const path = join(session.configDir, name);
    await readBounded(path, LARGEST_CIB_BYTES).then(
      (bytes) => files.set(name, bytes),
      (error) =>
        session.warn(
          `${path} is left out (${errorCode(error) ?? errorMessage(error)}); --config-dir names its folder`,
        ),
    );
  }
  const text = packBackup(config, version, files);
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

async function restore(session: PcsSession): Promise<void> {
  const [file] = session.words;
  const { cib, files, imported } = unpackBackup(await readInput(file));
  if (session.has('--local')) {
    if (files.size === 0) throw new CommandRefused('this backup has neither ha.cf nor authkeys');
    await writeClusterFiles(session, files);
    return session.print([
      'Start "ballast ha run". If no node has the resources any more, restore again without --local.',
    ]);
  }
  const { config } = session.accept(
    importCib(cib, file ?? 'standard input', { now: Date.now(), lenient: session.force }),
  );
  await session.change(
    (current, snapshot) => {
      const restored = withSessionNodes(session, current, config);
      if (imported) refuseUnsafe(snapshot, restored);
      return restored;
    },
    { restores: true },
  );
}

async function keep(session: PcsSession): Promise<void> {
  const node = session.word(0);
  await (await session.live()).keepConfig(node);
  session.print([
    `The configuration of ${node} is in force. "ballast ha status" says where the other is kept.`,
  ]);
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
  {
    name: 'config keep',
    usage: 'NODE',
    summary: "settle a conflict of configurations in favour of this node's",
    words: [1, 1],
    run: keep,
  },
];
