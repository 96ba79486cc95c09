// The files that keepalived writes on a signal, with the fields that exporters and scripts read. None holds a password.
import { formatPrefix } from '../../model/prefix.js';
import type { ServiceStatus } from '../../model/status.js';
import { printable } from '../../util/text.js';
import type { VirtualAddress, VrrpConfig, VrrpInstance } from '../../vrrp/public/config.js';
import type { InstanceStatus, VrrpState } from '../../vrrp/public/status.js';
import { ctime } from '../ldirectord/wording.js';
import { serverAsKeepalived, serviceAsKeepalived } from './names.js';

const STATE_NUMBERS: Readonly<Record<VrrpState, number>> = {
  init: 0,
  backup: 1,
  master: 2,
  fault: 3,
  stop: 98,
};
const SCRIPT_STATUS = { true: 'GOOD', false: 'BAD', undefined: 'INIT' };

export interface DumpedInstance {
  readonly instance: VrrpInstance;
  readonly status: InstanceStatus;
}

/** keepalived.data. */
export function vrrpData(instances: readonly DumpedInstance[], config: VrrpConfig | undefined): string {
  const stateOf = (name: string | undefined): string =>
    instances.find(({ status }) => status.name === name)?.status.state.toUpperCase() ?? 'INIT';
  const groups = (config?.groups ?? []).flatMap(({ name, members }) => [
    ` VRRP Sync Group = ${name}, ${stateOf(members[0])}`,
    '   VRRP member instances :',
    ...members.map((member) => `     ${member}`),
  ]);
  const tracked = instances.flatMap(({ status }) => status.tracked);
  const scripts = (config?.trackers ?? []).flatMap((tracker) => {
    if (tracker.kind !== 'script') return [];
    const use = tracked.find(({ kind, name }) => kind === 'script' && name === tracker.name);
    return [
      ` VRRP Script = ${tracker.name}`,
      `   Command = '${tracker.command.program}'`,
      `   Interval = ${tracker.intervalMs / 1000} sec`,
      `   Timeout = ${tracker.timeoutMs / 1000} sec`,
      `   Weight = ${use?.weight ?? 0}`,
      `   Rise = ${tracker.rise}`,
      `   Fall = ${tracker.fall}`,
      `   Status = ${SCRIPT_STATUS[`${use?.passes}`]}`,
      '   State = idle',
    ];
  });
  return text([
    ...section('VRRP Topology', instances.flatMap(instanceData)),
    ...section('VRRP Sync groups', groups),
    ...section('VRRP Scripts', scripts),
  ]);
}

function instanceData({ instance, status }: DumpedInstance): string[] {
  const { state, since, master, group } = status;
  const list = (title: string, addresses: readonly VirtualAddress[]): string[] =>
    addresses.length === 0
      ? []
      : [
          `   ${title} (${addresses.length}):`,
          ...addresses.map((each) => `     ${addressText(each, state)}`),
        ];
  return [
    ` VRRP Instance = ${status.name}`,
    `   VRRP Version = ${status.version}`,
    ...(group === undefined ? [] : [`   Sync group = ${group}`]),
    `   State = ${state.toUpperCase()}`,
    ...(master ? [`   Master router = ${master.address}`, `   Master priority = ${master.priority}`] : []),
    `   Wantstate = ${state.toUpperCase()}`,
    `   Last transition = ${(since / 1000).toFixed(6)} (${ctime(since)})`,
    `   Interface = ${instance.virtualMac?.link ?? status.link ?? 'not configured'}`,
    `   Using src_ip = ${status.source ?? '(none)'}`,
    `   Gratuitous ARP delay = ${instance.announcements.onTakeover.repeatAfterMs / 1000}`,
    `   Gratuitous ARP repeat = ${instance.announcements.onTakeover.count}`,
    `   Virtual Router ID = ${status.routerId}`,
    `   Priority = ${status.configuredPriority}`,
    `   Effective priority = ${status.priority}`,
    `   Advert interval = ${status.version === 2 ? `${status.intervalMs / 1000} sec` : `${status.intervalMs} milli-sec`}`,
    `   Accept = ${instance.accepts ? 'enabled' : 'disabled'}`,
    `   Preempt = ${instance.preempts ? 'enabled' : 'disabled'}`,
    `   Authentication type = ${instance.password ? 'SIMPLE_PASSWORD' : 'none'}`,
    ...list('Virtual IP', instance.addresses),
    ...list('Virtual IP Excluded', instance.excludedAddresses),
  ];
}

function addressText({ address, prefixLength, link, label }: VirtualAddress, state: VrrpState): string {
  const isSingle = prefixLength === (address.includes(':') ? 128 : 32);
  const words = [isSingle ? address : formatPrefix({ address, prefixLength }), 'dev', link, 'scope global'];
  return [
    ...words,
    ...(label === undefined ? [] : ['label', label]),
    ...(state === 'master' ? ['set'] : []),
  ].join(' ');
}

/** keepalived.stats. */
export function vrrpStats(instances: readonly DumpedInstance[]): string {
  return text(
    instances.flatMap(({ status }) => {
      const stats = statsOf(status);
      return [
        `VRRP Instance: ${status.name}`,
        '  Advertisements:',
        `    Received: ${stats.advert_rcvd}`,
        `    Sent: ${stats.advert_sent}`,
        `  Became master: ${stats.become_master}`,
        `  Released master: ${stats.release_master}`,
        '  Packet Errors:',
        `    Length: ${stats.packet_len_err}`,
        `    TTL: ${stats.ip_ttl_err}`,
        `    Invalid Type: ${stats.invalid_type_rcvd}`,
        `    Advertisement Interval: ${stats.advert_interval_err}`,
        `    Address List: ${stats.addr_list_err}`,
        '  Authentication Errors:',
        `    Invalid Type: ${stats.invalid_authtype}`,
        `    Type Mismatch: ${stats.authtype_mismatch}`,
        `    Failure: ${stats.auth_failure}`,
        '  Priority Zero:',
        `    Received: ${stats.pri_zero_rcvd}`,
        `    Sent: ${stats.pri_zero_sent}`,
      ];
    }),
  );
}

/** keepalived.json. */
export function vrrpJson(instances: readonly DumpedInstance[]): string {
  return JSON.stringify(instances.map((each) => ({ data: dataOf(each), stats: statsOf(each.status) })));
}

function dataOf({ instance, status }: DumpedInstance): Record<string, unknown> {
  const { onTakeover, onLowerAdvert, refresh } = instance.announcements;
  const { state, master } = status;
  return {
    iname: status.name,
    vmac_ifname: instance.virtualMac?.link ?? '',
    ifp_ifname: instance.virtualMac?.link ?? status.link,
    master_priority: master?.priority ?? 0,
    last_transition: status.since / 1000,
    garp_delay: onTakeover.repeatAfterMs / 1000,
    garp_refresh: refresh.everyMs / 1000,
    garp_rep: onTakeover.count,
    garp_refresh_rep: refresh.count,
    garp_lower_prio_delay: onLowerAdvert.repeatAfterMs / 1000,
    garp_lower_prio_rep: onLowerAdvert.count,
    lower_prio_no_advert: Number(!instance.answersLower),
    higher_prio_send_advert: Number(instance.answersHigher),
    vrid: status.routerId,
    base_priority: status.configuredPriority,
    effective_priority: status.priority,
    vipset: state === 'master',
    promote_secondaries: instance.promotesSecondaries,
    adver_int: status.intervalMs / 1000,
    master_adver_int: (master ?? status).intervalMs / 1000,
    accept: Number(instance.accepts),
    nopreempt: !instance.preempts,
    preempt_delay: instance.preemptDelayMs / 1000,
    state: STATE_NUMBERS[state],
    wantstate: STATE_NUMBERS[state],
    version: status.version,
    smtp_alert: instance.notify.mail !== undefined,
    vips: instance.addresses.map((each) => addressText(each, state)),
    evips: instance.excludedAddresses.map((each) => addressText(each, state)),
    auth_type: Number(instance.password !== undefined),
  };
}

function statsOf({ counters }: InstanceStatus): Record<string, number> {
  const { dropped } = counters;
  return {
    advert_rcvd: counters.received,
    advert_sent: counters.sent,
    become_master: counters.becameMaster,
    release_master: counters.releasedMaster,
    packet_len_err: dropped.length,
    advert_interval_err: dropped.interval,
    ip_ttl_err: dropped.ttl,
    invalid_type_rcvd: dropped.type + dropped.version,
    addr_list_err: counters.otherAddresses + dropped.addresses,
    // Ballast counts a type that it does not know as one that differs.
    invalid_authtype: 0,
    authtype_mismatch: dropped['auth-type'],
    auth_failure: dropped.password,
    pri_zero_rcvd: counters.priorityZeroReceived,
    pri_zero_sent: counters.priorityZeroSent,
  };
}

/** keepalived_check.data. */
export function checkData(services: readonly ServiceStatus[]): string {
  const lines = services.flatMap(({ service, servers }) => [
    ' ------< Virtual server >------',
    ` Virtual Server = ${serviceAsKeepalived(service)}`,
    `   lvs_sched = ${service.entry.scheduler}`,
    `   alive = ${Number(servers.some(({ role, pooled }) => role === 'real' && pooled))}`,
    ...servers.flatMap((server) => [
      ...(server.role === 'real' ? ['   ------< Real server >------'] : []),
      `   ${server.role === 'real' ? 'RIP' : 'sorry server'} = ${serverAsKeepalived(server, service)}, WEIGHT = ${server.configuredWeight}`,
      `   alive = ${Number(server.pooled)}`,
      `   reason = ${server.reason.text}`,
    ]),
  ]);
  return text(section('LVS Topology', lines));
}

function section(title: string, lines: readonly string[]): string[] {
  return lines.length === 0 ? [] : [`------< ${title} >------`, ...lines];
}

function text(lines: readonly string[]): string {
  return lines.map((line) => `${printable(line)}\n`).join('');
}
