// PLACEHOLDER: its owner replaces this file.
import type { DaemonContext, DaemonPart } from '../context.js';

export async function openPybal(_context: DaemonContext): Promise<DaemonPart> {
  return {};
}
