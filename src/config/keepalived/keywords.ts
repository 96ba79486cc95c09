// Every keyword of keepalived, by the block that it stands in.

/**
 * - `read`: Ballast acts on it, or it matters only together with a keyword that is refused.
 * - `idle`: it has no effect here, and changes no traffic. It draws a warning.
 * - `lacking`: it would change traffic, so it is refused.
 */
export type Support = 'read' | 'idle' | 'lacking';

export interface Keyword {
  readonly support: Support;
  /** Set if it opens a block. In a `list`, each line is an entry and has no keyword. */
  readonly block?: Grammar | 'list';
}

export type Grammar = ReadonlyMap<string, Keyword>;

interface Parts extends Partial<Record<Support, string>> {
  readonly lists?: string;
  readonly blocks?: Readonly<Record<string, Grammar>>;
}

/** A block or a list is `read`, unless it is also named under another kind. */
function grammar({ lists = '', blocks = {}, ...named }: Parts): Grammar {
  const wordsOf = (text = ''): string[] => text.split(/\s+/).filter(Boolean);
  const keywords = new Map<string, Keyword>();
  for (const name of wordsOf(lists)) keywords.set(name, { support: 'read', block: 'list' });
  for (const [name, block] of Object.entries(blocks)) keywords.set(name, { support: 'read', block });
  for (const support of ['read', 'idle', 'lacking'] as const)
    for (const name of wordsOf(named[support])) keywords.set(name, { ...keywords.get(name), support });
  return keywords;
}

/** Each of the first words joined with each of the second. */
function pairs(firsts: string, seconds: string): string {
  return firsts
    .split(' ')
    .flatMap((first) => seconds.split(' ').map((second) => `${first}_${second}`))
    .join(' ');
}

/** An instance has these, and `global_defs` has their defaults with the prefix `vrrp_`. */
const INHERITED = {
  read: `garp_master_delay garp_master_repeat garp_master_refresh garp_master_refresh_repeat garp_lower_prio_delay
    garp_lower_prio_repeat down_timer_adverts lower_prio_no_advert higher_prio_send_advert check_unicast_src
    skip_check_adv_addr version`.replace(/\s+/g, ' '),
  idle: 'garp_extra_if notify_priority_changes',
};

const GLOBAL_DEFS = grammar({
  lists: 'notification_email',
  read: `router_id notification_email_from smtp_server smtp_alert smtp_alert_checker no_checker_emails script_user
    enable_script_security rs_init_notifies lvs_timeouts include_check reload_check_config autoreload
    lvs_sync_daemon smtp_alert_vrrp no_email_faults dynamic_interfaces vmac_prefix v3_checksum_as_v2 nftables
    notify_fifo notify_fifo_script ${pairs('vrrp lvs', 'notify_fifo notify_fifo_script')} ${pairs('vrrp', INHERITED.read)}
    ${pairs('vrrp', 'mcast_group4 mcast_group6 garp_interval gna_interval min_garp iptables strict startup_delay')}`,
  idle: `smtp_helo_name smtp_connect_timeout checker_log_all_failures lvs_flush lvs_flush_on_stop lvs_flush_onstop
    default_interface disable_local_igmp fifo_write_vrrp_states_on_reload log_unknown_vrids vmac_addr_prefix
    linkbeat_use_polling ${pairs('nftables', 'priority counters ifindex')} vrrp_ipsets vrrp_vmac_garp_intvl
    ${pairs('vrrp', INHERITED.idle)} tmp_config_directory config_save_dir process_names process_name umask
    random_seed reload_time_file reload_repeat reload_file data_use_instance json_version iproute_usr_dir iproute_etc_dir
    state_file_location stats_file_location json_file_location max_auto_priority min_auto_priority_delay
    snmp_socket enable_traps snmp_vs_stats_update_interval snmp_rs_stats_update_interval
    ${pairs('enable_snmp', 'vrrp keepalived checker rfc rfcv2 rfcv3')} enable_dbus dbus_service_name dbus_no_interface_name
    ${pairs('vrrp checker bfd', 'process_name priority no_swap cpu_affinity rt_priority rlimit_rttime rlimit_rtime')}
    ${pairs('vrrp_netlink_cmd vrrp_netlink_monitor lvs_netlink_cmd lvs_netlink_monitor process_monitor', 'rcv_bufs rcv_bufs_force')}
    lvs_process_name vrrp_rx_bufs_policy vrrp_rx_bufs_multiplier nftables_ipvs nftables_ipvs_priority
    nftables_ipvs_start_fwmark startup_script_timeout shutdown_script_timeout`,
  lacking: 'startup_script shutdown_script',
});

const TIMING = 'alpha retry delay_before_retry delay_loop';
const CONNECTION = `${TIMING} connect_timeout connect_ip connect_port bindto bind_port bind_if fwmark`;
const checker = (read: string, blocks?: Parts['blocks']): Grammar =>
  grammar({ read, blocks, idle: 'warmup log_all_failures' });

const URL = grammar({
  read: 'path digest status_code virtualhost regex regex_no_match regex_options',
  idle: 'regex_stack tls_compliant',
  lacking: 'regex_min_offset regex_max_offset',
});
const HTTP = checker(`${CONNECTION} nb_get_retry virtualhost http_protocol enable_sni fast_recovery`, {
  url: URL,
});

const REAL_SERVER = grammar({
  read: `${TIMING} connect_timeout weight lvs_method uthreshold lthreshold inhibit_on_failure notify_up notify_down
    virtualhost smtp_alert`,
  idle: 'warmup snmp_name',
  lacking: 'BFD_CHECK',
  blocks: {
    TCP_CHECK: checker(CONNECTION),
    HTTP_GET: HTTP,
    SSL_GET: HTTP,
    SMTP_CHECK: checker(`${CONNECTION} helo_name`, { host: checker(CONNECTION) }),
    DNS_CHECK: checker(`${CONNECTION} type name`),
    UDP_CHECK: checker(`${CONNECTION} payload require_reply min_reply_length max_reply_length`),
    PING_CHECK: checker(CONNECTION),
    MISC_CHECK: checker(`${TIMING} misc_path misc_timeout misc_dynamic user`),
    FILE_CHECK: grammar({ read: 'track_file weight', idle: 'dynamic' }),
    BFD_CHECK: grammar({ read: 'name alpha' }),
  },
});

const VIRTUAL_SERVER = grammar({
  read: `${TIMING} connect_timeout weight inhibit_on_failure ip_family protocol lb_algo lvs_sched lb_kind lvs_method ops
    flag-1 flag-2 flag-3 sh-port sh-fallback mh-port mh-fallback persistence_engine persistence_timeout
    persistence_granularity ha_suspend smtp_alert virtualhost omega quorum hysteresis quorum_up quorum_down
    sorry_server sorry_server_inhibit sorry_server_lvs_method`,
  idle: 'warmup snmp_name hashed',
  blocks: { real_server: REAL_SERVER },
});

const TRACKED = 'track_interface track_script track_file track_process track_bfd';
const NOTIFY = `notify ${pairs('notify', 'master backup fault stop')} smtp_alert`;
const TRACK_FILE = grammar({ read: 'file weight init_file' });

const VRRP_INSTANCE = grammar({
  read: `${INHERITED.read} ${NOTIFY} notify_deleted state interface use_vmac vmac_xmit_base native_ipv6 dont_track_primary
    mcast_src_ip unicast_src_ip mcast_dst_ip unicast_ttl v3_checksum_as_v2 virtual_router_id priority advert_int
    promote_secondaries accept no_accept nopreempt preempt preempt_delay strict_mode lvs_sync_daemon_interface
    no_virtual_ipaddress`,
  idle: `${INHERITED.idle} old_unicast_checksum debug kernel_rx_buf_size linkbeat_use_polling thread_timer_expired`,
  lacking: `vrf use_vmac_addr use_ipvlan track_src_ip track_bfd unicast_fault_no_peer owner_ignore_adverts
    notify_master_rx_lower_pri`,
  lists: `${TRACKED} unicast_peer virtual_ipaddress virtual_ipaddress_excluded virtual_routes virtual_rules`,
  blocks: { authentication: grammar({ read: 'auth_type auth_pass' }) },
});

export const TOP_LEVEL = grammar({
  lists:
    'virtual_server_group static_ipaddress static_routes static_rules linkbeat_interfaces interface_up_down_delays',
  idle: `instance use_pid_dir child_wait_time namespace_with_ipsets linkbeat_use_polling linkbeat_interfaces
    interface_up_down_delays garp_group track_group`,
  lacking: 'net_namespace net_namespace_ipvs static_ipaddress static_routes static_rules bfd_instance',
  blocks: {
    global_defs: GLOBAL_DEFS,
    virtual_server: VIRTUAL_SERVER,
    SSL: grammar({ read: 'certificate key', idle: 'ca', lacking: 'password' }),
    track_file: TRACK_FILE,
    vrrp_track_file: TRACK_FILE,
    track_group: grammar({ lists: 'group' }),
    vrrp_instance: VRRP_INSTANCE,
    vrrp_script: grammar({ read: 'script interval timeout weight rise fall user init_fail' }),
    vrrp_sync_group: grammar({
      read: `${NOTIFY} global_tracking sync_group_tracking_weight`,
      lists: `group ${TRACKED}`,
      idle: 'notify_priority_changes',
      lacking: 'track_bfd',
    }),
    vrrp_track_process: grammar({
      read: 'process param_match weight quorum quorum_max fork_delay terminate_delay delay full_command',
    }),
    garp_group: grammar({ read: 'garp_interval gna_interval interface', lists: 'interfaces' }),
    bfd_instance: grammar({
      read: 'neighbor_ip neighbour_ip source_ip min_rx min_tx idle_tx multiplier passive ttl hoplimit max_hops weight vrrp checker',
    }),
  },
});

/** The block that a keyword belongs in, for one that stands elsewhere. */
export function homeOf(keyword: string): string | undefined {
  if (TOP_LEVEL.has(keyword)) return 'at the top level';
  const homes = {
    virtual_server: VIRTUAL_SERVER,
    real_server: REAL_SERVER,
    global_defs: GLOBAL_DEFS,
    vrrp_instance: VRRP_INSTANCE,
    url: URL,
  };
  const [name] = Object.entries(homes).find(([, keywords]) => keywords.has(keyword)) ?? [];
  return name && `in ${name}`;
}
