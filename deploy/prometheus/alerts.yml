# An alert ends only when its cause is seen to have gone, so each rule has this form:
#
#   it is firing already, unless there is proof that the cause has gone; or the cause is there
#
# A missing series proves nothing. So an alert outlasts a daemon that is down, and a cell that cannot listen.
# An alert about a sensor takes its name from aoi_sensor_info. `topk` picks one series while a renamed sensor has two.
groups:
  - name: aoi
    rules:
      # The alerts that are firing, but for those of a sensor or a target that has been taken out of its config.
      - record: aoi:firing
        expr: >-
          max without (alertstate) (ALERTS{alertname=~"Aoi.+",alertstate="firing"})
          and on (instance) up{job="aoi"}
          unless (
            max without (alertstate) (ALERTS{alertname=~"Aoi.+",alertstate="firing",sensor!=""})
            and on (instance) up{job="aoi"} == 1
            unless on (instance, sensor) aoi_sensor_info
          )

      # The cells that have listened for the last minute. The others have had no time to find a trouble again.
      - record: aoi:listening
        expr: >-
          min_over_time(aoi_broker_connected[1m]) == 1
          and min_over_time(up{job="aoi"}[1m]) == 1
          unless changes(aoi_process_start_time_seconds[1m]) > 0
          unless max_over_time(aoi_loop_stopped[1m]) == 1
          unless max_over_time(aoi_gateway_silent[1m]) == 1
          unless max_over_time(aoi_nothing_heard[1m]) == 1

      - alert: AoiControllerDown
        expr: up{job="aoi"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controller of {{ $labels.cell }} is down"
          description: "Sensors get no commands. See `systemctl status` and the journal. Exit code 2 is a bad config: run `aoictl check`."

      - alert: AoiLoopStopped
        expr: >-
          aoi:firing{alertname="AoiLoopStopped"}
          unless on (instance) aoi_loop_stopped == 0
          or on (instance) aoi_loop_stopped == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The controller of {{ $labels.cell }} is stuck"
          description: "Its loop has stopped, so it hears no sensor and all the data is growing old. Check its machine, or restart it."

      - alert: AoiBrokerDown
        expr: >-
          aoi:firing{alertname="AoiBrokerDown"}
          unless on (instance) aoi_broker_connected == 1
          or on (instance) aoi_broker_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }} has no working broker"
          description: "The controller keeps retrying, and its log names the cause. Check the broker, the login and the certificates."

      - alert: AoiSlotsStopped
        expr: >-
          aoi:firing{alertname="AoiSlotsStopped"}
          unless on (instance) (aoi_slots_total > 0 and aoi_slot_overdue_seconds == 0)
          or on (instance) (
            aoi_gateway_silent == 1
            or rate(aoi_slots_total[5m]) == 0 and aoi_slot_duration_seconds < 60 and aoi_broker_connected == 1
            unless aoi_loop_stopped == 1
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The gateway radio of {{ $labels.cell }} has stopped starting slots"
          description: "No batches arrive from it, so all the data is growing old. Check the radio, its bridge and its login."

      - alert: AoiSecondController
        expr: >-
          aoi:firing{alertname="AoiSecondController"}
          unless on (instance) aoi:listening
          or on (instance) aoi_second_controller == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }} has a second controller"
          description: "Sensors get commands from both. Stop one, or give each its own `cell`. The log has more."

      - alert: AoiSecondGateway
        expr: >-
          aoi:firing{alertname="AoiSecondGateway"}
          unless on (instance) aoi:listening
          or on (instance) aoi_second_gateway == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.cell }} has a second gateway"
          description: "Two gateways number its slots, and one is ignored. Stop one, or give each its own `cell`."

      - alert: AoiNothingHeard
        expr: >-
          aoi:firing{alertname="AoiNothingHeard"}
          unless on (instance) aoi_sensor_state{state!~"unknown|silent|stale|not_heard"}
          or on (instance) aoi_nothing_heard == 1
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
          aoi:firing{alertname="AoiSensorSilent"}
          unless on (instance, sensor) (
            aoi_sensor_state{state=~"fresh|settling|over_limit"} unless on (instance, sensor) aoi_sensor_stale == 1
          )
          or on (instance, sensor) (
            (aoi_sensor_online == 0)
            * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
            unless on (instance, sensor) (
              (2 * aoi_sensor_interval_seconds > 4 * aoi_sensor_age_limit_seconds or 4 * aoi_sensor_age_limit_seconds)
              > on (instance) group_left () (time() - max_over_time(aoi:nothing_heard:timestamp_seconds[1d]))
            )
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is offline"
          description: "`aoictl status` says why. Silent: check its battery and the ACL. Unreachable: move it or raise max_power_dbm. Unresponsive: check that it acts on commands, or set target_loss. On LoRaWAN, unreachable means that no interval keeps its limit, and unresponsive that it ignores commands: check its model."

      # In any state, and in a break too. alertmanager.yml holds it back while another alert names the cause.
      - alert: AoiSensorStale
        expr: >-
          aoi:firing{alertname="AoiSensorStale"}
          unless on (instance, sensor) (
            aoi_sensor_stale == 0 unless on (instance, sensor) aoi_sensor_state{state=~"unknown|silent|not_heard"}
          )
          or on (instance, sensor) (
            (aoi_sensor_stale == 1)
            * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The data of {{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is past its deadline"
          description: "Its newest sample is older than max_age, or than four limits if that is not set. `aoictl status` gives its state, and when it was last seen."

      - alert: AoiAgeLimitViolated
        expr: >-
          aoi:firing{alertname="AoiAgeLimitViolated"}
          unless on (instance, sensor) aoi_sensor_state{state="fresh"}
          or on (instance, sensor) (
            (aoi_sensor_over_limit == 1 unless aoi_sensor_online == 0)
            * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is over its age limit"
          description: "Look at its losses, or loosen its limit. For a LoRaWAN device, shorten its interval or let it be steered. For any other sensor, set target_loss, or lengthen the report window if the cell misses reports."

      # By the days left where they are known, and otherwise by the charge. A silent sensor has an alert already.
      # This and the next end a little above where they begin, because a forecast wavers.
      - alert: AoiBatteryLow
        expr: >-
          aoi:firing{alertname="AoiBatteryLow"}
          unless on (instance, sensor) (
            (aoi_sensor_mean_current_amperes or aoi_sensor_battery_ratio or aoi_sensor_battery_low) and aoi_sensor_online == 1
            unless aoi_sensor_battery_left_seconds / 86400 < 40
            unless (aoi_sensor_battery_ratio < 0.15 unless aoi_sensor_battery_left_seconds)
            unless aoi_sensor_battery_low == 1
          )
          or on (instance, sensor) (
            (
              aoi_sensor_battery_left_seconds / 86400 < 30
              or (aoi_sensor_battery_ratio < 0.1 unless aoi_sensor_battery_left_seconds)
              or aoi_sensor_battery_low == 1
            )
            * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
            unless on (instance, sensor) aoi_sensor_state{state="silent"}
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The battery of {{ or $labels.name $labels.sensor }} in {{ $labels.cell }} is nearly empty"
          description: "Replace it. Unless the device reports its own charge, then set its `battery_replaced` to the date."

      # The cause comes first here, so that the summary has the days while they are known.
      - alert: AoiBatteryLifeShort
        expr: >-
          (aoi_sensor_battery_life_seconds / 86400 < 365)
          * on (instance, sensor) group_left (name) topk by (instance, sensor) (1, aoi_sensor_info)
          or on (instance, sensor, name) (
            0 * aoi:firing{alertname="AoiBatteryLifeShort"}
            unless on (instance, sensor) (aoi_sensor_mean_current_amperes unless aoi_sensor_battery_life_seconds / 86400 < 380)
          )
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'A full battery lasts {{ or $labels.name $labels.sensor }} in {{ $labels.cell }} {{ if $value }}only {{ printf "%.0f" $value }} days{{ else }}too short a time{{ end }}'
          description: "Look at its losses, loosen its limit, or let it sleep: `aoisim compare` says which `wakes` suits it."

      - alert: AoiReportsLate
        expr: >-
          aoi:firing{alertname="AoiReportsLate"}
          unless on (instance) aoi:listening
          or on (instance) aoi_cell_reports_late == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Reports in {{ $labels.cell }} come too late to be used"
          description: "Raise slot.report_window_s, and slot.duration_s if need be. `aoictl status` gives the delay and the values."

      - alert: AoiGrantsLost
        expr: >-
          aoi:firing{alertname="AoiGrantsLost"}
          unless on (instance) aoi:listening
          or on (instance) aoi_cell_grants_lost == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sensors in {{ $labels.cell }} lose over a third of their grants"
          description: "Set radio.target_loss, such as to 0.1. `aoictl status` says what to do if it is set already."

      - alert: AoiCellOverloaded
        expr: >-
          aoi:firing{alertname="AoiCellOverloaded"}
          unless on (instance) aoi:listening
          or on (instance) aoi_cell_overloaded == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }} cannot fit its age limits"
          description: "Loosen limits, shorten the slot, add subchannels or split the cell. `aoictl check` shows the demand."

      - alert: AoiSlotOverruns
        expr: >-
          aoi:firing{alertname="AoiSlotOverruns"}
          unless on (instance) aoi:listening
          or on (instance) rate(aoi_slot_overruns_total[5m]) / rate(aoi_slots_total[5m]) > 0.01
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "More than 1 % of the slots in {{ $labels.cell }} overrun"
          description: "Batch the reports, lengthen slot.duration_s, or give the controller a less busy core."

      # The age of the checkpoint also starts afresh with the daemon, so it proves a write only in one that has run for longer.
      - alert: AoiStateNotSaved
        expr: >-
          aoi:firing{alertname="AoiStateNotSaved"}
          unless on (instance) (
            aoi_checkpoint_age_seconds < 900 and aoi_process_start_time_seconds == aoi_process_start_time_seconds offset 15m
          )
          or on (instance) increase(aoi_checkpoint_failures_total[15m]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }} cannot save its state"
          description: "Control goes on, but a restart would lose what was learnt. Free some space in the state directory, or replace the card."

      # A reload tries the policy again, and it may take some slots to fail again.
      - alert: AoiPolicyFailed
        expr: >-
          aoi:firing{alertname="AoiPolicyFailed"}
          unless on (instance) (aoi:listening unless max_over_time(aoi_policy_failed[10m]) == 1)
          or on (instance) aoi_policy_failed == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The policy of {{ $labels.cell }} has failed"
          description: "The adaptive policy decides in its place. The log has the traceback. Mend the policy, and reload."

      - alert: AoiReloadRefused
        expr: >-
          aoi:firing{alertname="AoiReloadRefused"}
          unless on (instance) aoi_config_last_reload_successful == 1
          or on (instance) aoi_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.cell }} refused its new config"
          description: "The old config still runs, but a restart may fail. `aoictl check` names the fault."
