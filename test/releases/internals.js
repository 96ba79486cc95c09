// The lists that a built tree has but does not print. When one of these modules moves, this file follows it.
import { join } from 'node:path';

const load = (tree, module) => import(join(tree, 'dist', module));

/** Each spelling of each command of pcs, and its flags. */
export async function pcsCommands(tree) {
  const { COMMANDS, spellings } = await load(tree, 'cli/ha/pcs/grammar.js');
  return COMMANDS.flatMap(({ name, usage = '', flags = [] }) => {
    const paths = spellings(name).map((words) => words.join(' '));
    const accepted = [...flags, ...(usage.match(/--[a-z-]+/g) ?? [])];
    return [...paths, ...accepted.map((flag) => `${paths[0]} ${flag}`)];
  });
}

/** A section of ballast.conf knows only the keys that have been asked of it, so each kind is read once. */
async function settingsKeys(tree) {
  const { Section } = await load(tree, 'config/settings/section.js');
  const { parseSettings } = await load(tree, 'config/settings/settings.js');
  const keys = new Set();
  const { text } = Section.prototype;
  Section.prototype.text = function (key) {
    keys.add(`[${this.kind}] ${key}`);
    return text.call(this, key);
  };
  parseSettings('[bgp]\n[peer]\n[etcd]\n[webhook]\n', 'ballast.conf');
  Section.prototype.text = text;
  return [...keys];
}

/** The directives of each kind of file. */
export async function directives(tree) {
  const { KEYS, placeOf } = await load(tree, 'config/ldirectord/directives.js');
  const { SERVICE_NAMES } = await load(tree, 'config/ldirectord/services.js');
  const { GLOBAL_KEYS } = await load(tree, 'config/pybal/global.js');
  const { SERVICE_KEYS } = await load(tree, 'config/pybal/service.js');
  const { SETTINGS, LISTS, IDLE } = await load(tree, 'config/heartbeat/ha-cf-directives.js');
  const placesOf = (key) => ['global', 'virtual'].filter((place) => [place, 'either'].includes(placeOf(key)));
  return {
    'ldirectord.cf': [
      ...[...KEYS].flatMap((key) => placesOf(key).map((place) => `${place} ${key}`)),
      ...SERVICE_NAMES.map((name) => `virtual service=${name}`),
    ],
    'pybal.conf': [...GLOBAL_KEYS.map((key) => `[global] ${key}`), ...SERVICE_KEYS],
    'ha.cf': Object.keys({ ...SETTINGS, ...LISTS, ...IDLE }),
    'ballast.conf': await settingsKeys(tree),
  };
}
