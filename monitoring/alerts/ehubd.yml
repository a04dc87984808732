groups:
  - name: ehubd
    rules:
      - alert: EhubdDown
        expr: up{job="ehubd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "ehubd at {{ $labels.instance }} does not answer"
          runbook: docs/monitoring.md#ehubddown
      - alert: EhubdNotScraped
        expr: absent(up{job="ehubd"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Prometheus has no ehubd target"
          runbook: docs/monitoring.md#ehubdnotscraped
      - alert: EhubdUnhealthy
        expr: ehubd_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the control loop has stalled"
          runbook: docs/monitoring.md#ehubdunhealthy
      - alert: EhubdRestarting
        expr: changes(process_start_time_seconds{job="ehubd"}[1h]) > 3
        labels: {severity: warning}
        annotations:
          summary: "ehubd at {{ $labels.instance }} keeps restarting"
          runbook: docs/monitoring.md#ehubdrestarting
      - alert: EhubdLinkDown
        expr: ehubd_opcua_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: no OPC-UA link to the PLC"
          runbook: docs/monitoring.md#ehubdlinkdown
      - alert: EhubdPlcStopped
        expr: ehubd_faults{kind="plc"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the PLC's program seems to have stopped"
          runbook: docs/monitoring.md#ehubdplcstopped
      - alert: EhubdNoFreshPlan
        expr: |
          ehubd_control_source{source="plan"} == 0
          and on (instance) ehubd_opcua_connected == 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: cycles end without a fresh plan"
          runbook: docs/monitoring.md#ehubdnofreshplan
      - alert: EhubdActuatorReleased
        expr: |
          ehubd_actuator_controlled == 0
          and on (instance) ehubd_active == 1
          and on (instance) ehubd_control_source{source="plan"} == 1
          and on (instance) ehubd_opcua_connected == 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the PLC controls {{ $labels.actuator }}"
          runbook: docs/monitoring.md#ehubdactuatorreleased
      - alert: EhubdActuatorFault
        expr: ehubd_faults{kind="actuator"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: an actuator does not follow its commands, or gives too little heat"
          runbook: docs/monitoring.md#ehubdactuatorfault
      - alert: EhubdSensorFailed
        expr: |
          ehubd_sensor_healthy == 0
          and on (instance) ehubd_opcua_connected == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: no healthy reading from {{ $labels.sensor }}"
          runbook: docs/monitoring.md#ehubdsensorfailed
      - alert: EhubdHardLimit
        expr: ehubd_faults{kind="limit"} > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: a room or tank is beyond its hard limit"
          runbook: docs/monitoring.md#ehubdhardlimit
      - alert: EhubdZoneCold
        expr: ehubd_zone_min_celsius - ehubd_zone_temperature_celsius > 1
        for: 60m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.building }} {{ $labels.zone }} is too cold"
          runbook: docs/monitoring.md#ehubdzonecold
      - alert: EhubdZoneOverheated
        expr: |
          ehubd_zone_temperature_celsius - ehubd_zone_max_celsius > 1
          and ehubd_zone_valve_open_ratio > 0.1
        for: 60m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: {{ $labels.building }} {{ $labels.zone }} is heated although too warm"
          runbook: docs/monitoring.md#ehubdzoneoverheated
      - alert: EhubdTankCold
        expr: ehubd_tank_min_celsius - ehubd_tank_temperature_celsius > 2
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }}: the tank {{ with $labels.device }}{{ . }} {{ end }}of {{ $labels.hub }} is too cold"
          runbook: docs/monitoring.md#ehubdtankcold
      - alert: EhubdTankHot
        expr: ehubd_tank_temperature_celsius - ehubd_tank_max_celsius > 2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the tank {{ with $labels.device }}{{ . }} {{ end }}of {{ $labels.hub }} is too hot"
          runbook: docs/monitoring.md#ehubdtankhot
      - alert: EhubdSolveSlow
        expr: ehubd_solve_seconds / ehubd_budget_seconds > 0.8
        for: 75m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: planning takes most of its budget"
          runbook: docs/monitoring.md#ehubdsolveslow
      - alert: EhubdPlanNotConverged
        expr: ehubd_plan_converged == 0
        for: 120m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: plans stop short of the optimum"
          runbook: docs/monitoring.md#ehubdplannotconverged
      - alert: EhubdForecastStale
        expr: ehubd_forecast_stale == 1
        for: 45m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the {{ $labels.forecast }} forecast is stale"
          runbook: docs/monitoring.md#ehubdforecaststale
      - alert: EhubdModelDrifting
        expr: |
          ehubd_zone_prediction_error_kelvin > 0.6
          or abs(ehubd_zone_prediction_bias_kelvin_per_second) * 3600 > 0.3
        for: 12h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the model no longer predicts {{ $labels.building }} {{ $labels.zone }}"
          runbook: docs/monitoring.md#ehubdmodeldrifting
      - alert: EhubdCertificateExpiring
        expr: ehubd_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the OPC-UA client certificate expires within 30 days"
          runbook: docs/monitoring.md#ehubdcertificateexpiring
      - alert: EhubdJournalFailing
        expr: ehubd_faults{kind="journal"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the journal cannot be written"
          runbook: docs/monitoring.md#ehubdjournalfailing
      - alert: EhubdSiteFileRefused
        expr: ehubd_faults{kind="site"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }}: the changed site file was refused"
          runbook: docs/monitoring.md#ehubdsitefilerefused
