// The pinned releases. Each has a folder of fixtures, which scripts/pin-release.js wrote by running it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PROJECT } from '#support/process.js';
import { missing } from './shape.js';

export const FIXTURES = join(PROJECT, 'test/releases/fixtures');

export function releases() {
  return readdirSync(FIXTURES).map((commit) => {
    const path = (name) => join(FIXTURES, commit, name);
    const text = (name) => readFileSync(path(name), 'utf8');
    const lines = (name) => text(name).trimEnd().split('\n');
    return { commit, path, text, lines, json: (name) => JSON.parse(text(name)) };
  });
}

/** Asserts, for each list under surface/ that a recorder gave, that it has every line of every release. */
export function testSurface(t, recorded) {
  for (const file of Object.keys(recorded).filter((name) => name.startsWith('surface/'))) {
    for (const release of releases().filter(({ path }) => existsSync(path(file)))) {
      t.strictSame(missing(release.lines(file), recorded[file]), [], `${file} of ${release.commit}`);
    }
  }
}
