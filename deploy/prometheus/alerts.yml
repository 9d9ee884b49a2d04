# An alert about a sensor takes its name from aoi_sensor_info. `topk` picks one series while a renamed sensor has two.
groups:
  - name: aoi
    rules:
      - alert: AoiControllerDown
        expr: up{job="aoi"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controller of {{ $labels.cell }} is down"
          description: "Sensors get no commands. See `systemctl status` and the journal. Exit code 2 is a bad config: run `aoictl check`."

      - alert: AoiBrokerDown
        expr: aoi_broker_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }} has no working broker"
          description: "The controller keeps retrying, and its log names the cause. Check the broker, the login and the certificates."

      - alert: AoiSlotsStopped
        expr: >-
          aoi_gateway_silent == 1
          or (rate(aoi_slots_total[5m]) == 0 and aoi_slot_duration_seconds < 60 and aoi_broker_connected == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The gateway radio of {{ $labels.cell }} has stopped starting slots"
          description: "No batches arrive from it, so all the data is growing old. Check the radio, its bridge and its login."

      - alert: AoiSecondController
        expr: aoi_second_controller == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }} has a second controller"
          description: "Sensors get commands from both. Stop one, or give each its own `cell`. The log has more."

      - alert: AoiNothingHeard
        expr: aoi_nothing_heard == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Nothing is heard in {{ $labels.cell }}"
          description: "Its sensors have stopped together. Check the gateway, its link, and any LoRaWAN network server."

      - record: aoi:nothing_heard:timestamp_seconds
        expr: max by (instance) (timestamp(ALERTS{alertstate="firing",alertname="AoiNothingHeard"}))

      # That alert ends with the first packet. The other sensors then have the time of two packets to be heard.
      - alert: AoiSensorSilent
        expr: >-
          max without (state) (aoi_sensor_state{state=~"silent|unreachable|unresponsive"})
          * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
          unless on (instance, sensor) (
            (2 * aoi_sensor_interval_seconds > 4 * aoi_sensor_age_limit_seconds or 4 * aoi_sensor_age_limit_seconds)
            > on (instance) group_left () (time() - max_over_time(aoi:nothing_heard:timestamp_seconds[1d]))
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is offline"
          description: "`aoictl status` says why. Silent: check its battery and the ACL. Unreachable: move it or raise max_power_dbm. Unresponsive: check that it acts on commands, or set target_loss. On LoRaWAN, unreachable means that no interval keeps its limit, and unresponsive that it ignores commands: check its model."

      - alert: AoiAgeLimitViolated
        expr: >-
          max without (state) (aoi_sensor_state{state="over_limit"})
          * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is over its age limit"
          description: "Look at its losses, or loosen its limit. For a LoRaWAN device, shorten its interval or let it be steered. For any other sensor, set target_loss, or lengthen the report window if the cell misses reports."

      # By the days left where they are known, and otherwise by the charge. A silent sensor has an alert already.
      - alert: AoiBatteryLow
        expr: >-
          (
            aoi_sensor_battery_left_seconds / 86400 < 30
            or (aoi_sensor_battery_ratio < 0.1 unless aoi_sensor_battery_left_seconds)
            or aoi_sensor_battery_low == 1
          )
          * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
          unless on (instance, sensor) aoi_sensor_state{state="silent"}
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The battery of {{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is nearly empty"
          description: "Replace it. Unless the device reports its own charge, then set its `battery_replaced` to the date."

      - alert: AoiBatteryLifeShort
        expr: >-
          (aoi_sensor_battery_life_seconds / 86400 < 365)
          * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'A full battery lasts {{ or $labels.name $labels.sensor }} in {{ $labels.cell }} only {{ printf "%.0f" $value }} days'
          description: "Look at its losses, loosen its limit, or let it sleep: `aoisim compare` says which `wakes` suits it."

      - alert: AoiCellOverloaded
        expr: aoi_cell_overloaded == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }} cannot fit its age limits"
          description: "Loosen limits, shorten the slot, add subchannels or split the cell. `aoictl check` shows the demand."

      - alert: AoiSlotOverruns
        expr: rate(aoi_slot_overruns_total[5m]) / rate(aoi_slots_total[5m]) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 1 % of the slots in {{ $labels.cell }} overrun"
          description: "Batch the reports, lengthen slot.duration_s, or give the controller a less busy core."

      - alert: AoiStateNotSaved
        expr: increase(aoi_checkpoint_failures_total[15m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }} cannot save its state"
          description: "Control goes on, but a restart would lose what was learnt. Free some space in the state directory, or replace the card."

      - alert: AoiReloadRefused
        expr: aoi_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }} refused its new config"
          description: "The old config still runs, but a restart may fail. `aoictl check` names the fault."
