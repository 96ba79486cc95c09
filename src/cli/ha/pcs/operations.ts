/** The `op` clauses of a resource, and the commands `op add` and `op remove`. */
import {
  addOperations,
  removeOperations,
  type OperationSpec,
} from '../../../cluster/configuration/operations.js';
import { OPERATION_OPTIONS } from '../../../cluster/placement/options.js';
import { isPair, readPairs, WrongUsage } from './arguments.js';
import type { PcsCommand, PcsSession } from './session.js';

const KNOWN = ['id', 'interval', 'OCF_CHECK_LEVEL', ...OPERATION_OPTIONS.keys()];

/** `monitor interval=5s start timeout=1m` is two operations. */
export function readOperationSpecs(words: readonly string[]): OperationSpec[] {
  if (isPair(words[0] ?? '='))
    throw new WrongUsage('"op" is followed by the name of an operation, such as monitor');
  const starts = words.flatMap((word, at) => (isPair(word) ? [] : at));
  return starts.map((at, index) => ({
    name: words[at] ?? '',
    values: readPairs(words.slice(at + 1, starts[index + 1]), KNOWN),
  }));
}

function add(session: PcsSession): Promise<void> {
  const specs = readOperationSpecs(session.words.slice(1));
  return session.change((config) => addOperations(config, session.word(0), specs));
}

function remove(session: PcsSession): Promise<void> {
  const [id = '', name, ...rest] = session.words;
  const wanted = Object.entries(readPairs(rest));
  return session.change((config) => removeOperations(config, id, name, wanted));
}

export const OPERATION_COMMANDS: readonly PcsCommand[] = [
  {
    name: 'resource|stonith op add',
    usage: 'ID OPERATION [NAME=VALUE]...',
    summary: 'add an operation',
    words: [2],
    run: add,
  },
  {
    name: 'resource|stonith op remove|delete',
    usage: 'ID OPERATION [NAME=VALUE]... | OPERATION_ID',
    summary: 'remove the operations that match',
    words: [1],
    run: remove,
  },
];
