# promtool test rules alerts.test.yml
# In each test the alert must fire for cell `bad`, and for no other.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: AoiControllerDown
    interval: 1m
    input_series:
      - {series: 'up{job="aoi",instance="bad",cell="bad"}', values: 0x30}
      - {series: 'up{job="aoi",instance="good",cell="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiControllerDown",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiLoopStopped
    interval: 1m
    input_series:
      - {series: 'aoi_loop_stopped{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_loop_stopped{job="aoi",instance="good",cell="good"}', values: 0x29 1}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiLoopStopped",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiBrokerDown
    interval: 1m
    input_series:
      - {series: 'aoi_broker_connected{job="aoi",instance="bad",cell="bad"}', values: 0x30}
      - {series: 'aoi_broker_connected{job="aoi",instance="good",cell="good"}', values: 1x28 0 1}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiBrokerDown",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSlotsStopped
    interval: 1m
    input_series:
      - {series: 'aoi_slots_total{job="aoi",instance="bad",cell="bad"}', values: 7x30}
      - {series: 'aoi_slot_duration_seconds{job="aoi",instance="bad",cell="bad"}', values: 0.1x30}
      - {series: 'aoi_broker_connected{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_slots_total{job="aoi",instance="good",cell="good"}', values: 0+600x30}
      - {series: 'aoi_slot_duration_seconds{job="aoi",instance="good",cell="good"}', values: 0.1x30}
      - {series: 'aoi_broker_connected{job="aoi",instance="good",cell="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSlotsStopped",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSlotsStopped
    interval: 1m
    input_series:
      - {series: 'aoi_gateway_silent{job="aoi",instance="bad",cell="bad"}', values: 0x27 1x2}
      - {series: 'aoi_gateway_silent{job="aoi",instance="good",cell="good"}', values: 0x29 1}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSlotsStopped",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSecondController
    interval: 1m
    input_series:
      - {series: 'aoi_second_controller{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_second_controller{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSecondController",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSecondGateway
    interval: 1m
    input_series:
      - {series: 'aoi_second_gateway{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_second_gateway{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSecondGateway",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiNothingHeard
    interval: 1m
    input_series:
      - {series: 'aoi_nothing_heard{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_nothing_heard{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiNothingHeard",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSensorSilent
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_online{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 0x30}
      - {series: 'aoi_sensor_online{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x29 0}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSensorSilent",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  # Twenty minutes after an outage, a sensor with a limit of 15 minutes may not have been due yet.
  - name: AoiSensorSilent
    interval: 1m
    input_series:
      - {series: 'aoi_nothing_heard{job="aoi",instance="bad",cell="bad"}', values: 1x10 0x19}
      - {series: 'aoi_sensor_online{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 0x30}
      - {series: 'aoi_sensor_age_limit_seconds{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 60x30}
      - {series: 'aoi_nothing_heard{job="aoi",instance="waking",cell="waking"}', values: 1x10 0x19}
      - {series: 'aoi_sensor_online{job="aoi",instance="waking",cell="waking",sensor="s1"}', values: 0x30}
      - {series: 'aoi_sensor_age_limit_seconds{job="aoi",instance="waking",cell="waking",sensor="s1"}', values: 900x30}
      - {series: 'aoi_nothing_heard{job="aoi",instance="hourly",cell="hourly"}', values: 1x10 0x19}
      - {series: 'aoi_sensor_online{job="aoi",instance="hourly",cell="hourly",sensor="s1"}', values: 0x30}
      - {series: 'aoi_sensor_age_limit_seconds{job="aoi",instance="hourly",cell="hourly",sensor="s1"}', values: 60x30}
      - {series: 'aoi_sensor_interval_seconds{job="aoi",instance="hourly",cell="hourly",sensor="s1"}', values: 3600x30}
      - {series: 'aoi_sensor_info{job="aoi",instance="hourly",cell="hourly",sensor="s1"}', values: 1x30}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="waking",cell="waking",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSensorSilent",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSensorStale
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_stale{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x30}
      - {series: 'aoi_sensor_state{job="aoi",instance="bad",cell="bad",sensor="s1",state="unknown"}', values: 1x30}
      - {series: 'aoi_sensor_stale{job="aoi",instance="good",cell="good",sensor="s1"}', values: 0x29 1}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSensorStale",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiAgeLimitViolated
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_over_limit{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x30}
      - {series: 'aoi_sensor_over_limit{job="aoi",instance="good",cell="good",sensor="s1"}', values: 0x27 1x2}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiAgeLimitViolated",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiBatteryLow
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_battery_left_seconds{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 2e6x90}
      - {series: 'aoi_sensor_battery_left_seconds{job="aoi",instance="good",cell="good",sensor="s1"}', values: 9e6x90}
      - {series: 'aoi_sensor_battery_ratio{job="aoi",instance="good",cell="good",sensor="s1"}', values: 0.05x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiBatteryLow",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiBatteryLow
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_battery_ratio{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 0.05x90}
      - {series: 'aoi_sensor_battery_ratio{job="aoi",instance="good",cell="good",sensor="s1"}', values: 0.2x90}
      - {series: 'aoi_sensor_battery_ratio{job="aoi",instance="dead",cell="dead",sensor="s1"}', values: 0.05x90}
      - {series: 'aoi_sensor_state{job="aoi",instance="dead",cell="dead",sensor="s1",state="silent"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="dead",cell="dead",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiBatteryLow",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiBatteryLow
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_battery_low{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_battery_left_seconds{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 9e6x90}
      - {series: 'aoi_sensor_battery_low{job="aoi",instance="good",cell="good",sensor="s1"}', values: 0x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiBatteryLow",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiBatteryLifeShort
    interval: 1m
    input_series:
      - {series: 'aoi_sensor_battery_life_seconds{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 23e6x90}
      - {series: 'aoi_sensor_battery_life_seconds{job="aoi",instance="good",cell="good",sensor="s1"}', values: 33e6x90}
      - {series: 'aoi_sensor_battery_life_seconds{job="aoi",instance="new",cell="new",sensor="s1"}', values: 1e6x45 99e6x45}
      - {series: 'aoi_sensor_info{job="aoi",instance="bad",cell="bad",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="good",cell="good",sensor="s1"}', values: 1x90}
      - {series: 'aoi_sensor_info{job="aoi",instance="new",cell="new",sensor="s1"}', values: 1x90}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiBatteryLifeShort",alertstate="firing"})
        eval_time: 90m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiReportsLate
    interval: 1m
    input_series:
      - {series: 'aoi_cell_reports_late{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_cell_reports_late{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiReportsLate",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiGrantsLost
    interval: 1m
    input_series:
      - {series: 'aoi_cell_grants_lost{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_cell_grants_lost{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiGrantsLost",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiCellOverloaded
    interval: 1m
    input_series:
      - {series: 'aoi_cell_overloaded{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_cell_overloaded{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiCellOverloaded",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiSlotOverruns
    interval: 1m
    input_series:
      - {series: 'aoi_slot_overruns_total{job="aoi",instance="bad",cell="bad"}', values: 0+30x30}
      - {series: 'aoi_slots_total{job="aoi",instance="bad",cell="bad"}', values: 0+600x30}
      - {series: 'aoi_slot_overruns_total{job="aoi",instance="good",cell="good"}', values: 0+1x30}
      - {series: 'aoi_slots_total{job="aoi",instance="good",cell="good"}', values: 0+600x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiSlotOverruns",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiStateNotSaved
    interval: 1m
    input_series:
      - {series: 'aoi_checkpoint_failures_total{job="aoi",instance="bad",cell="bad"}', values: 0+1x30}
      - {series: 'aoi_checkpoint_failures_total{job="aoi",instance="good",cell="good"}', values: 3x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiStateNotSaved",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiPolicyFailed
    interval: 1m
    input_series:
      - {series: 'aoi_policy_failed{job="aoi",instance="bad",cell="bad"}', values: 1x30}
      - {series: 'aoi_policy_failed{job="aoi",instance="good",cell="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiPolicyFailed",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]

  - name: AoiReloadRefused
    interval: 1m
    input_series:
      - {series: 'aoi_config_last_reload_successful{job="aoi",instance="bad",cell="bad"}', values: 0x30}
      - {series: 'aoi_config_last_reload_successful{job="aoi",instance="good",cell="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (cell) (ALERTS{alertname="AoiReloadRefused",alertstate="firing"})
        eval_time: 30m
        exp_samples: [{labels: '{cell="bad"}', value: 1}]
