/** `cluster node add` and `remove`, in one node's ha.cf. */
import { access, constants, readFile, realpath, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { NodeEdit } from '../../cluster/public/resource-manager.js';
import { unicastLinks, withNode, withoutNode } from '../../config/heartbeat/edit-nodes.js';
import type { HaConfig, HaFiles } from '../../heartbeat/public/ha-files.js';
import { writeAtomically } from '../../linux/files.js';
import { decodeLossless } from '../../util/decode.js';
import { formatDiagnostic, type Parsed } from '../../util/diagnostic.js';
import { loadNow, type Loader } from '../load.js';
import { loadHaFiles } from './files.js';

/** Rejects with a message for the user unless the edited file would be accepted. Resolves to what writes it. */
export async function prepareEdit(directory: string, edit: NodeEdit): Promise<() => Promise<void>> {
  const { config } = accepted(await loadHaFiles(directory, undefined));
  const haCf = join(directory, 'ha.cf');
  const path = await realpath(haCf);
  // Latin-1 keeps every byte of a comment, whatever its encoding.
  const before = await readFile(path, 'latin1');
  const after = edit.remove
    ? withoutNode(before, config, edit.node, edit.addresses)
    : withNode(before, config, edit.node, hostsOf(edit, config));
  if (after === before) return () => Promise.resolve();
  const bytes = Buffer.from(after, 'latin1');
  const loadEdited: Loader = async (file, format) =>
    file === haCf ? format.parse(decodeLossless(bytes), bytes) : loadNow(file, format);
  const { nodes } = accepted(await loadHaFiles(directory, undefined, loadEdited)).config;
  if (nodes.includes(edit.node) === edit.remove) throw new Error(`${haCf} must be edited by hand`);
  await access(dirname(path), constants.W_OK);
  const mode = (await stat(path)).mode & 0o777;
  return () => writeAtomically(path, bytes, mode);
}

function hostsOf({ node, addresses }: NodeEdit, config: HaConfig): readonly string[] {
  const links = unicastLinks(config);
  const hosts = addresses.length === 0 ? [node] : addresses;
  if (links.length === 0 || links.length === hosts.length) return hosts;
  throw new Error(`give one addr= for each link that has ucast lines, in this order: ${links.join(', ')}`);
}

function accepted({ value, diagnostics }: Parsed<HaFiles>): HaFiles {
  if (value) return value;
  const errors = diagnostics.filter(({ severity }) => severity === 'error');
  throw new Error(errors.map(formatDiagnostic).join('; '));
}
