# Sample alerts for Prometheus. They assume that the scrape job is named "ballast".
# "page" is lost traffic, or one step from it. "ticket" can wait for the morning.
groups:
  - name: ballast
    rules:
      - alert: BallastDown
        expr: up{job="ballast"} == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: 'Ballast on {{ $labels.instance }} does not answer, so failed servers may stay in the table'

      - alert: BallastServiceNotReady
        expr: ballast_service_ready == 0
        for: 30s
        labels: { severity: page }
        annotations:
          summary: '{{ $labels.service }} has no server to send to on {{ $labels.instance }}'

      - alert: BallastFallbackServing
        expr: ballast_service_fallback_active == 1
        for: 30s
        labels: { severity: page }
        annotations:
          summary: 'No real server of {{ $labels.service }} is up, and its fallback is serving'

      - alert: BallastFailedServersPooled
        expr: ballast_service_servers_held > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: 'The depool threshold keeps {{ $value }} failed servers in {{ $labels.service }}'

      - alert: BallastTableOutOfSync
        expr: ballast_service_table_in_sync == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: 'The table of {{ $labels.service }} cannot be written on {{ $labels.instance }}'

      - alert: BallastChecksInconclusive
        expr: ballast_service_servers_inconclusive > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: '{{ $labels.instance }} cannot check {{ $value }} servers of {{ $labels.service }}, so a failed one would stay pooled'

      - alert: BallastDaemonError
        expr: ballast_problem_active{severity="error"} == 1
        for: 2m
        labels: { severity: page }
        annotations:
          summary: 'Ballast on {{ $labels.instance }} has an error ({{ $labels.source }}, {{ $labels.kind }}): see ballast status'

      - alert: BallastDaemonWarning
        expr: ballast_problem_active{severity="warning"} == 1
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: 'Ballast on {{ $labels.instance }} has a warning ({{ $labels.source }}, {{ $labels.kind }}): see ballast status'

      - alert: BallastServerDown
        expr: ballast_server_up == 0 and ballast_server_enabled == 1
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.server }} of {{ $labels.service }} fails its checks'

      - alert: BallastServerFlapping
        expr: sum without (check) (increase(ballast_check_downs_total[30m])) > 5
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.server }} of {{ $labels.service }} keeps failing and recovering'

      - alert: BallastOverrideForgotten
        expr: ballast_server_reason{reason=~"depooled|drained|hand-edit"} == 1
        for: 1d
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.server }} of {{ $labels.service }} has been overridden for a day: {{ $labels.reason }}'

      - alert: BallastPoolStale
        expr: ballast_pool_healthy == 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: 'The pool source of {{ $labels.service }} gives no good list, so the last one is still in use'

      - alert: BallastReloadRefused
        expr: ballast_config_last_reload_successful == 0
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: 'The files on {{ $labels.instance }} have errors, so a restart would fail'

      - alert: BallastDescriptorsLow
        expr: process_open_fds{job="ballast"} / process_max_fds > 0.8
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: 'Ballast on {{ $labels.instance }} uses {{ $value | humanizePercentage }} of its descriptors'

      - alert: BallastBusy
        expr: rate(ballast_event_loop_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: { severity: ticket }
        annotations:
          summary: 'Ballast on {{ $labels.instance }} is so busy that checks may start late'

  - name: ballast-bgp
    rules:
      - alert: BallastNoBgpPeer
        expr: max without (peer, address) (ballast_bgp_peer_established) == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: 'No router hears the routes of {{ $labels.instance }}'

      - alert: BallastBgpPeerDown
        expr: ballast_bgp_peer_established == 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: 'The peering of {{ $labels.instance }} with {{ $labels.peer }} is down'

      - alert: BallastLeftDrained
        expr: ballast_bgp_drained == 1
        for: 12h
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.instance }} is still drained; "ballast bgp resume" puts it back'

  - name: ballast-vrrp
    rules:
      - alert: BallastVrrpFault
        expr: ballast_vrrp_state{state="fault"} == 1
        for: 1m
        labels: { severity: page }
        annotations:
          summary: '{{ $labels.instance }} cannot be master of {{ $labels.vrrp_instance }}: see ballast vrrp status'

  - name: ballast-cluster
    rules:
      - alert: BallastNoQuorum
        expr: ballast_cluster_quorate == 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: '{{ $labels.instance }} is in a part of the cluster that has no quorum'

      - alert: BallastResourceFailed
        expr: ballast_cluster_resource_instances == 0 and ballast_cluster_resource_failures > 0
        for: 1m
        labels: { severity: page }
        annotations:
          summary: '{{ $labels.resource }} has failed, and runs nowhere'

      - alert: BallastNodeOffline
        expr: ballast_cluster_node_online == 0
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.instance }} does not see {{ $labels.node }} in the cluster'

      - alert: BallastHeartbeatLinkDown
        expr: ballast_heartbeat_link_up == 0 and ignoring (link) ballast_cluster_node_online == 1
        for: 5m
        labels: { severity: ticket }
        annotations:
          summary: '{{ $labels.instance }} does not hear {{ $labels.node }} on {{ $labels.link }}'
