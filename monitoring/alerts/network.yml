groups:
  - name: ehubd-network
    rules:
      - alert: EhubdNotNegotiating
        expr: |
          ehubd_plan_negotiated == 0
          and on (instance) ehubd_opcua_connected == 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: plans are not agreed through a coordinator"
          runbook: docs/network.md#ehubdnotnegotiating
      - alert: EhubdNoLeader
        expr: max by (site) (ehubd_coordinator_leader) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: no coordinator leads"
          runbook: docs/network.md#ehubdnoleader
      - alert: EhubdSeveralLeaders
        expr: sum by (site) (ehubd_coordinator_leader) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: several coordinators lead, so they use different brokers"
          runbook: docs/network.md#ehubdseveralleaders
      - alert: EhubdBrokerUnreachable
        expr: ehubd_coordinator_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: a coordinator cannot use the broker"
          runbook: docs/network.md#ehubdbrokerunreachable
      - alert: EhubdOwnerAbsent
        expr: max by (site, owner) (ehubd_coordinator_owner_present) == 0
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.owner }} takes no part in negotiations"
          runbook: docs/network.md#ehubdownerabsent
      - alert: EhubdMessagesRejected
        expr: increase(ehubd_coordinator_rejected_messages_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the coordinator ignores messages"
          runbook: docs/network.md#ehubdmessagesrejected
      - alert: EhubdNetworkCertificateExpiring
        expr: ehubd_coordinator_certificate_expiry_timestamp_seconds - time() < 60 * 86400
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the network's certificates expire within 60 days"
          runbook: docs/network.md#ehubdnetworkcertificateexpiring
