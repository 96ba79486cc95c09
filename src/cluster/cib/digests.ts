/** Pacemaker records a digest of the parameters of each operation, which shows whether they have changed since. */
import { createHash } from 'node:crypto';
import { compareText } from '../placement/values.js';
import type { Attributes } from '../public/resources.js';
import { element, formatXml } from './xml.js';

const NOT_DIGESTED = /^(id|crm_feature_set|op-digest|on_node|on_node_uuid|pcmk_external_ip|CRM_meta.*)$/;

export function pacemakerDigest(parameters: Attributes): string {
  const kept = Object.entries(parameters)
    .filter(([name]) => !NOT_DIGESTED.test(name))
    .sort(([a], [b]) => compareText(a, b));
  const xml = formatXml(element('parameters', Object.fromEntries(kept)));
  return createHash('md5')
    .update(` ${xml.replaceAll("'", '&apos;')}`)
    .digest('hex');
}
