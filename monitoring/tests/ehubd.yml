# promtool test rules monitoring/tests/*.yml
rule_files: [../alerts/ehubd.yml]
evaluation_interval: 1m
tests:
  - name: EhubdDown waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'up{job="ehubd",instance="pc:9810"}', values: 1x6 0x4 1x5}
    alert_rule_test:
      - {alertname: EhubdDown, eval_time: 6m}
      - {alertname: EhubdDown, eval_time: 8m}
      - alertname: EhubdDown
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", severity: critical}
            exp_annotations: {summary: "ehubd at pc:9810 does not answer", runbook: "docs/monitoring.md#ehubddown"}
      - {alertname: EhubdDown, eval_time: 13m}
  - name: EhubdNotScraped fires once the target is gone
    interval: 1m
    input_series:
      - {series: 'up{job="ehubd",instance="pc:9810"}', values: 1x10 stale}
    alert_rule_test:
      - {alertname: EhubdNotScraped, eval_time: 10m}
      - alertname: EhubdNotScraped
        eval_time: 17m
        exp_alerts:
          - exp_labels: {job: ehubd, severity: warning}
            exp_annotations: {summary: "Prometheus has no ehubd target", runbook: "docs/monitoring.md#ehubdnotscraped"}
  - name: EhubdUnhealthy waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_healthy{job="ehubd",instance="pc:9810",site="nest"}', values: 1x6 0x4 1x5}
    alert_rule_test:
      - {alertname: EhubdUnhealthy, eval_time: 6m}
      - {alertname: EhubdUnhealthy, eval_time: 8m}
      - alertname: EhubdUnhealthy
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, severity: critical}
            exp_annotations: {summary: "nest: the control loop has stalled", runbook: "docs/monitoring.md#ehubdunhealthy"}
      - {alertname: EhubdUnhealthy, eval_time: 13m}
  - name: EhubdRestarting allows three restarts an hour
    interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="ehubd",instance="pc:9810"}', values: 1x9 2x9 3x9 4x9 5x70}
    alert_rule_test:
      - {alertname: EhubdRestarting, eval_time: 39m}
      - alertname: EhubdRestarting
        eval_time: 41m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", severity: warning}
            exp_annotations: {summary: "ehubd at pc:9810 keeps restarting", runbook: "docs/monitoring.md#ehubdrestarting"}
      - {alertname: EhubdRestarting, eval_time: 100m}
  - name: EhubdLinkDown waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_opcua_connected{job="ehubd",instance="pc:9810",site="nest"}', values: 1x9 0x7 1x5}
    alert_rule_test:
      - {alertname: EhubdLinkDown, eval_time: 9m}
      - {alertname: EhubdLinkDown, eval_time: 14m}
      - alertname: EhubdLinkDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, severity: critical}
            exp_annotations: {summary: "nest: no OPC-UA link to the PLC", runbook: "docs/monitoring.md#ehubdlinkdown"}
      - {alertname: EhubdLinkDown, eval_time: 19m}
  - name: EhubdPlcStopped waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="plc"}', values: 0x6 1x4 0x5}
    alert_rule_test:
      - {alertname: EhubdPlcStopped, eval_time: 8m}
      - alertname: EhubdPlcStopped
        eval_time: 9m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, kind: plc, severity: critical}
            exp_annotations: {summary: "nest: the PLC's program seems to have stopped", runbook: "docs/monitoring.md#ehubdplcstopped"}
      - {alertname: EhubdPlcStopped, eval_time: 13m}
  - name: EhubdModelDrifting waits, and fires on a large error or a bias of either sign
    interval: 1m
    input_series:
      - {series: 'ehubd_zone_prediction_error_kelvin{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 0.7x730 0.3x20}
      - {series: 'ehubd_zone_prediction_error_kelvin{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="472"}', values: 0.3x750}
      - {series: 'ehubd_zone_prediction_bias_kelvin_per_second{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="472"}', values: -0.0001x730 0x20}
      - {series: 'ehubd_zone_prediction_bias_kelvin_per_second{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="474"}', values: 0.00005x750}
    alert_rule_test:
      - {alertname: EhubdModelDrifting, eval_time: 715m}
      - alertname: EhubdModelDrifting
        eval_time: 725m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, building: dfab, zone: "371", severity: warning}
            exp_annotations: {summary: "nest: the model no longer predicts dfab 371", runbook: "docs/monitoring.md#ehubdmodeldrifting"}
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, building: dfab, zone: "472", severity: warning}
            exp_annotations: {summary: "nest: the model no longer predicts dfab 472", runbook: "docs/monitoring.md#ehubdmodeldrifting"}
      - {alertname: EhubdModelDrifting, eval_time: 740m}
  - name: EhubdNoFreshPlan waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_control_source{job="ehubd",instance="pc:9810",site="nest",source="plan"}', values: 1x49 0x47 1x5}
      - {series: 'ehubd_opcua_connected{job="ehubd",instance="pc:9810",site="nest"}', values: 1x108}
    alert_rule_test:
      - {alertname: EhubdNoFreshPlan, eval_time: 49m}
      - {alertname: EhubdNoFreshPlan, eval_time: 94m}
      - alertname: EhubdNoFreshPlan
        eval_time: 95m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, source: plan, severity: warning}
            exp_annotations: {summary: "nest: cycles end without a fresh plan", runbook: "docs/monitoring.md#ehubdnofreshplan"}
      - {alertname: EhubdNoFreshPlan, eval_time: 99m}
  - name: EhubdActuatorReleased waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_actuator_controlled{job="ehubd",instance="pc:9810",site="nest",actuator="hub-1/heat_pump"}', values: 1x49 0x47 1x5}
      - {series: 'ehubd_active{job="ehubd",instance="pc:9810",site="nest"}', values: 1x108}
      - {series: 'ehubd_control_source{job="ehubd",instance="pc:9810",site="nest",source="plan"}', values: 1x108}
      - {series: 'ehubd_opcua_connected{job="ehubd",instance="pc:9810",site="nest"}', values: 1x108}
    alert_rule_test:
      - {alertname: EhubdActuatorReleased, eval_time: 49m}
      - {alertname: EhubdActuatorReleased, eval_time: 94m}
      - alertname: EhubdActuatorReleased
        eval_time: 95m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, actuator: "hub-1/heat_pump", severity: warning}
            exp_annotations: {summary: "nest: the PLC controls hub-1/heat_pump", runbook: "docs/monitoring.md#ehubdactuatorreleased"}
      - {alertname: EhubdActuatorReleased, eval_time: 99m}
  - name: EhubdActuatorFault waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="actuator"}', values: 0x19 1x17 0x5}
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="sensor"}', values: 1x48}
    alert_rule_test:
      - {alertname: EhubdActuatorFault, eval_time: 19m}
      - {alertname: EhubdActuatorFault, eval_time: 34m}
      - alertname: EhubdActuatorFault
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, kind: actuator, severity: warning}
            exp_annotations: {summary: "nest: an actuator does not follow its commands, or gives too little heat", runbook: "docs/monitoring.md#ehubdactuatorfault"}
      - {alertname: EhubdActuatorFault, eval_time: 39m}
  - name: EhubdSensorFailed waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_sensor_healthy{job="ehubd",instance="pc:9810",site="nest",sensor="hub-1/tank"}', values: 1x19 0x17 1x5}
      - {series: 'ehubd_opcua_connected{job="ehubd",instance="pc:9810",site="nest"}', values: 1x48}
    alert_rule_test:
      - {alertname: EhubdSensorFailed, eval_time: 19m}
      - {alertname: EhubdSensorFailed, eval_time: 34m}
      - alertname: EhubdSensorFailed
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, sensor: "hub-1/tank", severity: warning}
            exp_annotations: {summary: "nest: no healthy reading from hub-1/tank", runbook: "docs/monitoring.md#ehubdsensorfailed"}
      - {alertname: EhubdSensorFailed, eval_time: 39m}
  - name: EhubdHardLimit waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="limit"}', values: 0x9 1x7 0x5}
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="sensor"}', values: 1x28}
    alert_rule_test:
      - {alertname: EhubdHardLimit, eval_time: 9m}
      - {alertname: EhubdHardLimit, eval_time: 14m}
      - alertname: EhubdHardLimit
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, kind: limit, severity: critical}
            exp_annotations: {summary: "nest: a room or tank is beyond its hard limit", runbook: "docs/monitoring.md#ehubdhardlimit"}
      - {alertname: EhubdHardLimit, eval_time: 19m}
  - name: EhubdZoneCold waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_zone_min_celsius{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 22x138}
      - {series: 'ehubd_zone_temperature_celsius{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 21x64 20.5x62 21x5}
    alert_rule_test:
      - {alertname: EhubdZoneCold, eval_time: 64m}
      - {alertname: EhubdZoneCold, eval_time: 124m}
      - alertname: EhubdZoneCold
        eval_time: 125m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, building: dfab, zone: "371", severity: warning}
            exp_annotations: {summary: "nest: dfab 371 is too cold", runbook: "docs/monitoring.md#ehubdzonecold"}
      - {alertname: EhubdZoneCold, eval_time: 129m}
  - name: EhubdZoneOverheated waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_zone_max_celsius{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 24x138}
      - {series: 'ehubd_zone_temperature_celsius{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 25x64 25.5x62 25x5}
      - {series: 'ehubd_zone_valve_open_ratio{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 1x138}
    alert_rule_test:
      - {alertname: EhubdZoneOverheated, eval_time: 64m}
      - {alertname: EhubdZoneOverheated, eval_time: 124m}
      - alertname: EhubdZoneOverheated
        eval_time: 125m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, building: dfab, zone: "371", severity: warning}
            exp_annotations: {summary: "nest: dfab 371 is heated although too warm", runbook: "docs/monitoring.md#ehubdzoneoverheated"}
      - {alertname: EhubdZoneOverheated, eval_time: 129m}
  - name: EhubdTankCold waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_tank_min_celsius{job="ehubd",instance="pc:9810",site="nest",hub="hub-1"}', values: 28x78}
      - {series: 'ehubd_tank_temperature_celsius{job="ehubd",instance="pc:9810",site="nest",hub="hub-1"}', values: 26x34 25.5x32 26x5}
    alert_rule_test:
      - {alertname: EhubdTankCold, eval_time: 34m}
      - {alertname: EhubdTankCold, eval_time: 64m}
      - alertname: EhubdTankCold
        eval_time: 65m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, hub: "hub-1", severity: critical}
            exp_annotations: {summary: "nest: the tank of hub-1 is too cold", runbook: "docs/monitoring.md#ehubdtankcold"}
      - {alertname: EhubdTankCold, eval_time: 69m}
  - name: EhubdTankHot waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_tank_max_celsius{job="ehubd",instance="pc:9810",site="nest",hub="hub-1",device="floors"}', values: 38x78}
      - {series: 'ehubd_tank_temperature_celsius{job="ehubd",instance="pc:9810",site="nest",hub="hub-1",device="floors"}', values: 40x34 40.5x32 40x5}
    alert_rule_test:
      - {alertname: EhubdTankHot, eval_time: 34m}
      - {alertname: EhubdTankHot, eval_time: 64m}
      - alertname: EhubdTankHot
        eval_time: 65m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, hub: "hub-1", device: floors, severity: warning}
            exp_annotations: {summary: "nest: the tank floors of hub-1 is too hot", runbook: "docs/monitoring.md#ehubdtankhot"}
      - {alertname: EhubdTankHot, eval_time: 69m}
  - name: EhubdSolveSlow waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_solve_seconds{job="ehubd",instance="pc:9810",site="nest"}', values: 140x79 150x77 140x5}
      - {series: 'ehubd_budget_seconds{job="ehubd",instance="pc:9810",site="nest"}', values: 180x168}
    alert_rule_test:
      - {alertname: EhubdSolveSlow, eval_time: 79m}
      - {alertname: EhubdSolveSlow, eval_time: 154m}
      - alertname: EhubdSolveSlow
        eval_time: 155m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, severity: warning}
            exp_annotations: {summary: "nest: planning takes most of its budget", runbook: "docs/monitoring.md#ehubdsolveslow"}
      - {alertname: EhubdSolveSlow, eval_time: 159m}
  - name: EhubdPlanNotConverged waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_plan_converged{job="ehubd",instance="pc:9810",site="nest"}', values: 1x124 0x122 1x5}
    alert_rule_test:
      - {alertname: EhubdPlanNotConverged, eval_time: 124m}
      - {alertname: EhubdPlanNotConverged, eval_time: 244m}
      - alertname: EhubdPlanNotConverged
        eval_time: 245m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, severity: warning}
            exp_annotations: {summary: "nest: plans stop short of the optimum", runbook: "docs/monitoring.md#ehubdplannotconverged"}
      - {alertname: EhubdPlanNotConverged, eval_time: 249m}
  - name: EhubdForecastStale waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_forecast_stale{job="ehubd",instance="pc:9810",site="nest",forecast="weather"}', values: 0x49 1x47 0x5}
    alert_rule_test:
      - {alertname: EhubdForecastStale, eval_time: 49m}
      - {alertname: EhubdForecastStale, eval_time: 94m}
      - alertname: EhubdForecastStale
        eval_time: 95m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, forecast: weather, severity: warning}
            exp_annotations: {summary: "nest: the weather forecast is stale", runbook: "docs/monitoring.md#ehubdforecaststale"}
      - {alertname: EhubdForecastStale, eval_time: 99m}
  - name: EhubdCertificateExpiring waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_certificate_expiry_timestamp_seconds{job="ehubd",instance="pc:9810",site="nest"}', values: 2678400x9 2505600x7 2678400x5}
    alert_rule_test:
      - {alertname: EhubdCertificateExpiring, eval_time: 9m}
      - {alertname: EhubdCertificateExpiring, eval_time: 14m}
      - alertname: EhubdCertificateExpiring
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, severity: warning}
            exp_annotations: {summary: "nest: the OPC-UA client certificate expires within 30 days", runbook: "docs/monitoring.md#ehubdcertificateexpiring"}
      - {alertname: EhubdCertificateExpiring, eval_time: 19m}
  - name: EhubdJournalFailing waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="journal"}', values: 0x19 1x17 0x5}
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="sensor"}', values: 1x48}
    alert_rule_test:
      - {alertname: EhubdJournalFailing, eval_time: 19m}
      - {alertname: EhubdJournalFailing, eval_time: 34m}
      - alertname: EhubdJournalFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, kind: journal, severity: warning}
            exp_annotations: {summary: "nest: the journal cannot be written", runbook: "docs/monitoring.md#ehubdjournalfailing"}
      - {alertname: EhubdJournalFailing, eval_time: 39m}
  - name: EhubdSiteFileRefused waits, fires and clears
    interval: 1m
    input_series:
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="site"}', values: 0x9 1x7 0x5}
      - {series: 'ehubd_faults{job="ehubd",instance="pc:9810",site="nest",kind="sensor"}', values: 1x28}
    alert_rule_test:
      - {alertname: EhubdSiteFileRefused, eval_time: 9m}
      - {alertname: EhubdSiteFileRefused, eval_time: 14m}
      - alertname: EhubdSiteFileRefused
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: ehubd, instance: "pc:9810", site: nest, kind: site, severity: warning}
            exp_annotations: {summary: "nest: the changed site file was refused", runbook: "docs/monitoring.md#ehubdsitefilerefused"}
      - {alertname: EhubdSiteFileRefused, eval_time: 19m}
  - name: a lost link raises no alert for each sensor, actuator and plan
    interval: 1m
    input_series:
      - {series: 'ehubd_opcua_connected{job="ehubd",instance="pc:9810",site="nest"}', values: 0x130}
      - {series: 'ehubd_active{job="ehubd",instance="pc:9810",site="nest"}', values: 1x130}
      - {series: 'ehubd_sensor_healthy{job="ehubd",instance="pc:9810",site="nest",sensor="hub-1/tank"}', values: 0x130}
      - {series: 'ehubd_actuator_controlled{job="ehubd",instance="pc:9810",site="nest",actuator="hub-1/heat_pump"}', values: 0x130}
      - {series: 'ehubd_control_source{job="ehubd",instance="pc:9810",site="nest",source="plan"}', values: 1x60 0x70}
    alert_rule_test:
      - {alertname: EhubdSensorFailed, eval_time: 60m}
      - {alertname: EhubdActuatorReleased, eval_time: 60m}
      - {alertname: EhubdNoFreshPlan, eval_time: 125m}
  - name: shadow mode is not a released actuator
    interval: 1m
    input_series:
      - {series: 'ehubd_opcua_connected{job="ehubd",instance="pc:9810",site="nest"}', values: 1x130}
      - {series: 'ehubd_active{job="ehubd",instance="pc:9810",site="nest"}', values: 0x130}
      - {series: 'ehubd_actuator_controlled{job="ehubd",instance="pc:9810",site="nest",actuator="hub-1/heat_pump"}', values: 0x130}
      - {series: 'ehubd_control_source{job="ehubd",instance="pc:9810",site="nest",source="plan"}', values: 1x130}
    alert_rule_test:
      - {alertname: EhubdActuatorReleased, eval_time: 120m}
  - name: a room warmed by the sun is not overheated
    interval: 1m
    input_series:
      - {series: 'ehubd_zone_max_celsius{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 24x130}
      - {series: 'ehubd_zone_temperature_celsius{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 27x130}
      - {series: 'ehubd_zone_valve_open_ratio{job="ehubd",instance="pc:9810",site="nest",building="dfab",zone="371"}', values: 0x130}
    alert_rule_test:
      - {alertname: EhubdZoneOverheated, eval_time: 120m}
