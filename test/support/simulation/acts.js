// What operators do to the simulated cluster. Each file in acts/ may export:
//
// - `UNPLANNED`: `{ name(site, machine) }`. Drawn among the faults, so it meets the cluster in any state. It returns at
//   once, with a note for the story if it likes.
// - `PLANNED`: `{ name(site, machine) }`. Drawn while the cluster is whole and nothing fails. It runs the world until
//   the operator is done, inside `withoutGap`. It returns false if it does not apply to this cluster.
// - `repair(site)`: what the operator does about the leftovers of those acts, again and again once the faults have ended.
//   It returns true while something is left to do.
// - `STEPS`: steps for scenario files, as in scenario.js.
import { readdirSync } from 'node:fs';

const folder = new URL('acts/', import.meta.url);
const files = readdirSync(folder).sort();
const modules = await Promise.all(files.map((file) => import(new URL(file, folder))));

export const UNPLANNED = Object.assign({}, ...modules.map((each) => each.UNPLANNED));
export const PLANNED = Object.assign({}, ...modules.map((each) => each.PLANNED));
export const REPAIRS = modules.flatMap((each) => each.repair ?? []);
export const ACT_STEPS = modules.flatMap((each) => each.STEPS ?? []);
