// The state of VRRP, as lines for people. Pure.
import type { Vrrp, VrrpInstance } from '../../control/contract.js';
import { formatDuration } from '../../util/duration.js';
import { plural } from '../../util/text.js';
import { joined, roughly, table, type Line, type Tone } from './terminal.js';

const TONES: Readonly<Record<string, Tone>> = { master: 'good', fault: 'bad', stop: 'bad', init: 'dim' };
const MOST_ADDRESSES_SHOWN = 2;

/** Under each instance stands what is wrong with it or, if `detailed`, all that is known of it. */
export function vrrpLines({ instances }: Vrrp, now: number, detailed = false): Line[] {
  const count = (state: string): number => instances.filter((instance) => instance.state === state).length;
  const [headings = [], ...rows] = table(
    ['INSTANCE', 'STATE', 'FOR', 'PRIORITY', 'ADDRESSES', 'REASON'],
    instances.map((instance) => instanceRow(instance, now)),
    'llrrll',
  );
  return [
    joined([
      ['VRRP', 'bold'],
      `master of ${count('master')} of ${plural(instances.length, 'instance')}`,
      count('fault') > 0 && [`${count('fault')} in fault`, 'bad'],
    ]),
    headings,
    ...instances.flatMap((instance, index) => [rows[index] ?? [], ...remarks(instance, detailed)]),
  ];
}

export function isInstanceWell({ state, warnings, drops, tracked, handedOverBy }: VrrpInstance): boolean {
  const isElecting = state === 'master' || state === 'backup';
  const hasRemark = warnings.length > 0 || drops.length > 0 || handedOverBy !== '';
  return isElecting && !hasRemark && tracked.every((each) => each.state === 'passing');
}

function instanceRow(
  { name, state, since, priority, configuredPriority, addresses, reason }: VrrpInstance,
  now: number,
): Line {
  const more = addresses.length - MOST_ADDRESSES_SHOWN;
  return [
    name,
    [state.toUpperCase(), TONES[state]],
    roughly(now - since),
    priority === configuredPriority ? String(priority) : `${priority} (${configuredPriority})`,
    addresses.slice(0, MOST_ADDRESSES_SHOWN).join(' ') + (more > 0 ? ` +${more}` : '') || '-',
    reason,
  ];
}

function remarks(instance: VrrpInstance, detailed: boolean): Line[] {
  const { tracked, drops, warnings, handedOverBy, group, routerId, version, advertIntervalMs } = instance;
  const remark = (text: string, tone: Tone): Line => ['    ', [text, tone]];
  const facts = [
    `router ID ${routerId}${instance.interface && ` on ${instance.interface}`}`,
    `version ${version}`,
    `an advert every ${formatDuration(advertIntervalMs)}`,
    ...(group ? [`sync group ${group}`] : []),
    `${instance.advertsSent} sent, ${instance.advertsReceived} received, ${instance.advertsDropped} dropped`,
  ];
  return [
    ...(detailed ? [remark(facts.join('; '), 'dim')] : []),
    ...(handedOverBy
      ? [remark(`handed over by ${handedOverBy}; "ballast vrrp resume" lets it preempt again`, 'warn')]
      : []),
    ...tracked
      .filter(({ state }) => detailed || state !== 'passing')
      .map(({ kind, name, weight, state, reason }) =>
        remark(
          `${kind} ${name}${weight ? ` (weight ${weight})` : ''} is ${state}: ${reason}`,
          state === 'failing' ? 'bad' : 'dim',
        ),
      ),
    ...drops.map(({ sender, count, reason }) =>
      remark(`dropped ${plural(count, 'advert')} of ${sender}: ${reason}`, 'bad'),
    ),
    ...warnings.map((warning) => remark(warning, 'warn')),
  ];
}
