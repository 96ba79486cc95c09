import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BALLAST, start, temporaryFolder } from './process.js';

/** Replaces a file in one step, as a careful editor does. */
export function replaceFile(path, text) {
  writeFileSync(`${path}.new`, text);
  renameSync(`${path}.new`, path);
}

/**
 * Runs `ballast run` on a config's text, on a Host or on this machine, and waits for its first round of checks.
 * `reload` signals it, with a new text if one is given, and resolves to `reloaded` or `refused`.
 */
export async function runDaemon(t, text, options = {}) {
  const { host, args = [], nodeOptions = [], folder = temporaryFolder(t), wait = true } = options;
  const [path, stateDir] = [join(folder, 'ldirectord.cf'), join(folder, 'state')];
  if (text !== undefined) writeFileSync(path, text);
  const argv = [...BALLAST.toSpliced(1, 0, ...nodeOptions), 'run', path, '--state-dir', stateDir, ...args];
  const daemon = start(t, host ? host.command(argv) : argv);
  if (wait) await daemon.printed(/\[director\] running|"msg":"running"/);
  const reloadAfter = async (action) => {
    const from = daemon.output.length;
    await action();
    const [, refused] = await daemon.printed(/\] reloaded |\] reload of .* (refused)/, { from });
    return refused ?? 'reloaded';
  };
  const reload = (newText) =>
    reloadAfter(() => {
      if (newText !== undefined) replaceFile(path, newText);
      daemon.signal('SIGHUP');
    });
  return Object.assign(daemon, { folder, path, stateDir, reload, reloadAfter });
}
