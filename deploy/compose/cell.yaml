# Sensors that sleep, on a real radio, so that the dashboard has battery lives to compare.
cell: plant-a
mqtt: {url: "mqtt://127.0.0.1:1883"}
slot: {duration_s: 1}
radio: {profile: nrf52840, packet_bytes: 100, subchannels: 15}
sensors:
  - {id: s1, max_mean_age_slots: 4, wakes: to_send}
  - {id: s2, max_mean_age_slots: 15, wakes: to_send}
  - {id: s3, max_mean_age_slots: 60, wakes: to_send}
  - {id: s4, max_mean_age_slots: 15, wakes: to_report, target_loss: 0.1}
