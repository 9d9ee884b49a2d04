cell: plant-a
mqtt: {url: "mqtt://127.0.0.1:1883"}
slot: {duration_s: 0.1}
radio: {subchannels: 10, bandwidth_hz: 180e3, packet_bytes: 600}
sensors:
  - {id: s1, max_mean_age_slots: 2}
  - {id: s2, max_mean_age_slots: 4}
  - {id: s3, max_mean_age_slots: 4}
  - {id: s4, max_mean_age_slots: 8}
  - {id: s5, max_mean_age_s: 2.5}
