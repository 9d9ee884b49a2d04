cell: saved
radio: {subchannels: 2, bandwidth_hz: 180e3, packet_bytes: 600}
sensors:
  - {id: s1, max_mean_age_slots: 4}
  - {id: s2, max_mean_age_slots: 4}
