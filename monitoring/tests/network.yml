rule_files: [../alerts/network.yml]
evaluation_interval: 1m
tests:
  - name: EhubdNotNegotiating allows one missed cycle, and leaves a lost PLC to its own alert
    interval: 1m
    input_series:
      - {series: 'ehubd_plan_negotiated{instance="a",site="town"}', values: 1x9 0x29 1x9 0x59 1x9}
      - {series: 'ehubd_opcua_connected{instance="a",site="town"}', values: 1x120}
      - {series: 'ehubd_plan_negotiated{instance="b",site="town"}', values: 0x120}
      - {series: 'ehubd_opcua_connected{instance="b",site="town"}', values: 0x120}
    alert_rule_test:
      - {alertname: EhubdNotNegotiating, eval_time: 39m}
      - {alertname: EhubdNotNegotiating, eval_time: 115m}
      - alertname: EhubdNotNegotiating
        eval_time: 100m
        exp_alerts:
          - exp_labels: {instance: a, site: town, severity: warning}
            exp_annotations: {summary: "town: plans are not agreed through a coordinator", runbook: "docs/network.md#ehubdnotnegotiating"}
  - name: EhubdNoLeader allows a takeover
    interval: 1m
    input_series:
      - {series: 'ehubd_coordinator_leader{instance="a",site="town"}', values: 1x4 0x25}
      - {series: 'ehubd_coordinator_leader{instance="b",site="town"}', values: 0x6 1x9 0x13}
    alert_rule_test:
      - {alertname: EhubdNoLeader, eval_time: 6m}
      - {alertname: EhubdNoLeader, eval_time: 15m}
      - alertname: EhubdNoLeader
        eval_time: 25m
        exp_alerts:
          - exp_labels: {site: town, severity: warning}
            exp_annotations: {summary: "town: no coordinator leads", runbook: "docs/network.md#ehubdnoleader"}
  - name: EhubdSeveralLeaders allows scrapes that straddle a takeover
    interval: 1m
    input_series:
      - {series: 'ehubd_coordinator_leader{instance="a",site="town"}', values: 1x5 0x9 1x14}
      - {series: 'ehubd_coordinator_leader{instance="b",site="town"}', values: 0x4 1x25}
    alert_rule_test:
      - {alertname: EhubdSeveralLeaders, eval_time: 5m}
      - {alertname: EhubdSeveralLeaders, eval_time: 15m}
      - alertname: EhubdSeveralLeaders
        eval_time: 25m
        exp_alerts:
          - exp_labels: {site: town, severity: critical}
            exp_annotations: {summary: "town: several coordinators lead, so they use different brokers", runbook: "docs/network.md#ehubdseveralleaders"}
  - name: EhubdBrokerUnreachable waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_coordinator_connected{instance="a",site="town"}', values: 1x4 0x9 1x5}
    alert_rule_test:
      - {alertname: EhubdBrokerUnreachable, eval_time: 8m}
      - {alertname: EhubdBrokerUnreachable, eval_time: 17m}
      - alertname: EhubdBrokerUnreachable
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: a, site: town, severity: warning}
            exp_annotations: {summary: "town: a coordinator cannot use the broker", runbook: "docs/network.md#ehubdbrokerunreachable"}
  - name: EhubdOwnerAbsent allows one missed cycle
    interval: 1m
    input_series:
      - {series: 'ehubd_coordinator_owner_present{instance="a",site="town",owner="school"}', values: 1x9 0x29 1x9 0x59 1x9}
      - {series: 'ehubd_coordinator_owner_present{instance="a",site="town",owner="works"}', values: 1x120}
    alert_rule_test:
      - {alertname: EhubdOwnerAbsent, eval_time: 39m}
      - {alertname: EhubdOwnerAbsent, eval_time: 115m}
      - alertname: EhubdOwnerAbsent
        eval_time: 100m
        exp_alerts:
          - exp_labels: {owner: school, site: town, severity: warning}
            exp_annotations: {summary: "town: school takes no part in negotiations", runbook: "docs/network.md#ehubdownerabsent"}
  - name: EhubdMessagesRejected clears an hour after the last one
    interval: 1m
    input_series:
      - {series: 'ehubd_coordinator_rejected_messages_total{instance="a",site="town"}', values: 0x9 3x80}
    alert_rule_test:
      - {alertname: EhubdMessagesRejected, eval_time: 8m}
      - {alertname: EhubdMessagesRejected, eval_time: 80m}
      - alertname: EhubdMessagesRejected
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: a, site: town, severity: warning}
            exp_annotations: {summary: "town: the coordinator ignores messages", runbook: "docs/network.md#ehubdmessagesrejected"}
  - name: EhubdNetworkCertificateExpiring fires 60 days ahead
    interval: 1m
    input_series:
      - {series: 'ehubd_coordinator_certificate_expiry_timestamp_seconds{instance="a",site="town"}', values: 5184600x20}
    alert_rule_test:
      - {alertname: EhubdNetworkCertificateExpiring, eval_time: 5m}
      - alertname: EhubdNetworkCertificateExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, site: town, severity: warning}
            exp_annotations: {summary: "town: the network's certificates expire within 60 days", runbook: "docs/network.md#ehubdnetworkcertificateexpiring"}
