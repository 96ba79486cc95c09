import type { BgpSettings } from '../../bgp/public/bgp.js';
import type { ClusterSettings } from '../../cluster/public/cluster-settings.js';
import type { ControlSettings } from '../../control/public/control-settings.js';
import type { WebhookSettings } from '../../model/alerts.js';
import type { EtcdSettings } from '../../model/pool.js';
import { Diagnostics, didYouMean, type Parsed } from '../../util/diagnostic.js';
import { excerpt } from '../../util/text.js';
import { readBgpSettings } from './bgp.js';
import { readClusterSettings } from './cluster.js';
import { readControlSettings } from './control.js';
import { readEtcdSettings } from './etcd.js';
import { readSections, Section } from './section.js';
import { readWebhookSettings } from './webhook.js';

/** What ballast.conf says. */
export interface Settings {
  /** Whether IPVS's expiry sysctls may be turned on. */
  readonly setSysctls: boolean;
  readonly bgp: BgpSettings | undefined;
  readonly cluster: ClusterSettings;
  readonly control: ControlSettings;
  readonly etcd: EtcdSettings | undefined;
  readonly webhooks: readonly WebhookSettings[];
}

const SINGLE = ['director', 'bgp', 'cluster', 'control', 'etcd'];
const REPEATED = ['peer', 'webhook'];

/** Takes the text as `decodeLossless` gives it. An empty one gives the defaults. */
export function parseSettings(text: string, file: string): Parsed<Settings> {
  const diagnostics = new Diagnostics(file, text);
  const sections = keepKnown(readSections(text, diagnostics), diagnostics);
  const all = (kind: string): Section[] => sections.filter((section) => section.kind === kind);
  const orEmpty = (kind: string): Section => all(kind)[0] ?? new Section(kind, '', 1, diagnostics);
  const etcd = readEtcdSettings(all('etcd')[0]);
  const settings: Settings = {
    setSysctls: orEmpty('director').boolean('set-sysctls') ?? true,
    bgp: readBgpSettings(all('bgp')[0], all('peer')),
    cluster: readClusterSettings(orEmpty('cluster'), etcd),
    control: readControlSettings(orEmpty('control')),
    etcd,
    webhooks: all('webhook').flatMap((section) => readWebhookSettings(section) ?? []),
  };
  for (const section of sections) section.finish();
  return diagnostics.finish(settings);
}

function keepKnown(sections: readonly Section[], diagnostics: Diagnostics): Section[] {
  const known = [...SINGLE, ...REPEATED];
  const firstLines = new Map<string, number>();
  return sections.filter(({ kind, name, line }) => {
    const title = REPEATED.includes(kind) ? `${kind} ${name}`.trim() : kind;
    const firstLine = firstLines.get(title);
    if (!known.includes(kind)) {
      diagnostics.error(line, `unknown section [${excerpt(kind)}]${didYouMean(kind, known)}`);
    } else if (firstLine !== undefined) {
      diagnostics.error(line, `[${excerpt(title)}] is already on line ${firstLine}`);
    } else {
      firstLines.set(title, line);
      return true;
    }
    return false;
  });
}
