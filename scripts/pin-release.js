// Pins a release: builds COMMIT, runs it, and keeps what it wrote and showed in test/releases/fixtures/COMMIT.
// Needs root. With the names of recorders after the commit, it runs only those.
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { buildCommit } from '../test/releases/build.js';
import { FIXTURES } from '../test/releases/releases.js';
import { root } from './files.js';
import { installPackages, listedPackages } from './packages.js';

const RECORDERS = join(root, 'test/releases/record');

/** Gives a recorder the part of a tap test that the test helpers use. */
async function withTeardown(use) {
  const teardowns = [];
  let passing = false;
  try {
    const result = await use({
      teardown: (task) => teardowns.unshift(task),
      passing: () => passing,
      comment: console.error,
    });
    passing = true;
    return result;
  } finally {
    for (const task of teardowns) await task();
  }
}

const [commit, ...chosen] = process.argv.slice(2);
if (commit === undefined) throw new Error('usage: node scripts/pin-release.js COMMIT [RECORDER...]');
installPackages(listedPackages([join(root, 'test/system/releases/packages.txt')]));
const tree = await buildCommit(commit);
const folder = join(FIXTURES, basename(tree).slice(0, 7));
const names = chosen.length > 0 ? chosen : readdirSync(RECORDERS).map((file) => basename(file, '.js'));
for (const name of names) {
  const { record } = await import(join(RECORDERS, `${name}.js`));
  for (const [file, content] of Object.entries(await withTeardown((t) => record(t, tree)))) {
    const path = join(folder, file);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, Array.isArray(content) ? `${content.join('\n')}\n` : content);
    console.log(path);
  }
}
