import type { BgpSettings } from '../../bgp/public/bgp.js';
import type { Config, ConfigEnvironment, Service } from '../../model/config.js';
import { serviceKey } from '../../model/table.js';
import { Diagnostics, didYouMean, type Parsed } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import { GLOBAL_KEYS, readBgp, readInstrumentation, warnOfFlagKeys } from './global.js';
import { readIni, type RawSection, type RawValue } from './ini.js';
import { Keys } from './keys.js';
import { readService, SERVICE_KEYS } from './service.js';

/** Reads a pybal.conf. It reads no pool and asks nothing of the network. */
export async function parsePybal(
  text: string,
  file: string,
  environment: ConfigEnvironment,
): Promise<Parsed<Config>> {
  const diagnostics = new Diagnostics(file, text);
  const sections = readIni(text, diagnostics);
  const { value: config, diagnostics: found } = diagnostics.finish(
    readConfig(sections, environment, diagnostics),
  );
  // A fault in [DEFAULT] is found once for each service.
  const distinct = new Map(found.map((each) => [`${each.line} ${each.message}`, each]));
  return { value: config, diagnostics: [...distinct.values()] };
}

function readConfig(
  sections: readonly RawSection[],
  environment: ConfigEnvironment,
  diagnostics: Diagnostics,
): Config {
  const globalSection = findGlobal(sections, diagnostics);
  const global = new Keys(
    globalSection ?? { name: 'global', line: 1, own: new Map(), inherited: new Map() },
    diagnostics,
  );
  const bgp = readBgp(global);
  const listen = readInstrumentation(global);
  const logsFetches = global.boolean('log-fetches') ?? true;
  warnOfFlagKeys(global);

  const serviceSections = sections.filter((section) => section !== globalSection);
  const services = serviceSections.flatMap(
    (section) => readService(new Keys(section, diagnostics), environment, logsFetches) ?? [],
  );
  if (serviceSections.length === 0 && !diagnostics.failed)
    diagnostics.warning(1, 'the file defines no service');
  warnOfUnknownKeys(sections, globalSection, diagnostics);
  refuseClashes(services, bgp, diagnostics);
  return {
    dialect: 'pybal',
    services,
    autoReload: false,
    hooks: {},
    ...(bgp && { bgp }),
    ...(listen && { listen }),
  };
}

function findGlobal(sections: readonly RawSection[], diagnostics: Diagnostics): RawSection | undefined {
  const exact = sections.find(({ name }) => name === 'global');
  const sloppy = sections.find(({ name, own }) => name.trim().toLowerCase() === 'global' && !own.has('ip'));
  if (!exact && sloppy) diagnostics.warning(sloppy.line, 'PyBal itself needs the spelling [global]');
  return exact ?? sloppy;
}

/** PyBal ignores them silently, which hides misspellings. A key that a `%(key)s` refers to is in use. */
function warnOfUnknownKeys(
  sections: readonly RawSection[],
  global: RawSection | undefined,
  diagnostics: Diagnostics,
): void {
  const defaults = { name: 'DEFAULT', own: sections[0]?.inherited ?? new Map<string, RawValue>() };
  const all = [defaults, ...sections];
  const values = all.flatMap(({ own }) => [...own.values()]);
  const referred = new Set(
    values.flatMap(({ text }) => text.toLowerCase().match(/(?<=%\()[^()]+(?=\)s)/g) ?? []),
  );
  for (const section of all) {
    const known =
      section === defaults
        ? [...GLOBAL_KEYS, ...SERVICE_KEYS]
        : section === global
          ? GLOBAL_KEYS
          : SERVICE_KEYS;
    for (const [key, { line }] of section.own) {
      if (known.includes(key) || referred.has(key)) continue;
      const hint = didYouMean(key, known);
      diagnostics.warning(
        line,
        `unknown key "${excerpt(key)}" in [${excerpt(section.name)}] has no effect${hint}`,
      );
    }
  }
}

/** Two sections for one service, or two MEDs for one announced address. */
function refuseClashes(
  services: readonly Service[],
  bgp: BgpSettings | undefined,
  diagnostics: Diagnostics,
): void {
  const byKey = new Map<string, Service>();
  const byAddress = new Map<string, Service>();
  const medOf = ({ route }: Service): number | undefined => route.med ?? bgp?.med;
  const where = ({ name, line }: Service): string => `[${excerpt(name)}] on line ${line}`;
  for (const service of services) {
    const { id } = service.entry;
    const key = serviceKey(id);
    const same = byKey.get(key);
    if (same) diagnostics.error(service.line, `${key} is already the service of ${where(same)}`);
    else byKey.set(key, service);

    if (!bgp || !service.route.announce || id.protocol === 'fwm') continue;
    const first = byAddress.get(id.address) ?? service;
    byAddress.set(id.address, first);
    if (medOf(first) === medOf(service)) continue;
    diagnostics.error(
      service.line,
      `${id.address} has bgp-med ${medOf(service)} here and ${medOf(first)} in ${where(first)}; a route has only one`,
    );
  }
}
