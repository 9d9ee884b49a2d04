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

      # With no broker or no radio every sensor is silent, and one alert above says why.
      - alert: AoiSensorSilent
        expr: aoi_sensor_online == 0 and on (instance) (aoi_broker_connected == 1 unless aoi_gateway_silent == 1)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} in {{ $labels.cell }} is offline"
          description: "`aoictl status` says why. Silent: check its battery and the ACL. Unreachable: move it or raise max_power_dbm. Unresponsive: check that it acts on commands, or set target_loss. On LoRaWAN, unreachable means that no interval keeps its limit, and unresponsive that it ignores commands: check its model."

      - alert: AoiAgeLimitViolated
        expr: aoi_sensor_over_limit == 1 and aoi_sensor_online == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sensor }} in {{ $labels.cell }} is over its age limit"
          description: "Look at its losses and the cell's missing reports. Set target_loss, lengthen the report window, or loosen the limit."

      - alert: AoiBatteryLifeShort
        expr: aoi_sensor_battery_life_seconds / 86400 < 365
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'A full battery lasts {{ $labels.sensor }} in {{ $labels.cell }} only {{ printf "%.0f" $value }} days'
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
