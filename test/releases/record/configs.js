// Records the directives that a tree knows, its sample configurations, and the table that each of them gives.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun } from '#support/process.js';
import { directives } from '../internals.js';
import { programOf } from '../program.js';

const isConfig = (name) => /\.cf$|^pybal\.conf$/.test(name);

/** What `plan --json` prints for each sample in `folder`/conf. It checks no server. */
export async function plansOf(tree, folder) {
  const plans = {};
  for (const name of readdirSync(join(folder, 'conf')).filter(isConfig)) {
    const line = `plan conf/${name} --json --settings conf/ballast-bgp.conf`;
    plans[name] = JSON.parse(await mustRun([...programOf(tree), ...line.split(' ')], { cwd: folder }));
  }
  return plans;
}

export async function recordDirectives(tree) {
  const lists = Object.entries(await directives(tree));
  return {
    'surface/directives.txt': lists.flatMap(([file, keys]) => keys.map((key) => `${file}: ${key}`)).sort(),
  };
}

export async function record(t, tree) {
  const samples = readdirSync(join(tree, 'conf')).filter((name) => /\.(cf|conf|pool|pool\.json)$/.test(name));
  return {
    ...Object.fromEntries(
      samples.map((name) => [`conf/${name}`, readFileSync(join(tree, 'conf', name), 'utf8')]),
    ),
    'plans.json': `${JSON.stringify(await plansOf(tree, tree))}\n`,
    ...(await recordDirectives(tree)),
  };
}
