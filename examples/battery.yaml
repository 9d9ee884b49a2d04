# Ten nRF52840 sensors on coin cells, each to be no more than 15 s old on average. docs/guides/battery.md works through it.
cell: hall
slot: {duration_s: 1}
radio: {profile: nrf52840, subchannels: 15, packet_bytes: 100, wakes: to_send}
sensors:
  - {id: s1, max_mean_age_s: 15}
  - {id: s2, max_mean_age_s: 15}
  - {id: s3, max_mean_age_s: 15}
  - {id: s4, max_mean_age_s: 15}
  - {id: s5, max_mean_age_s: 15}
  - {id: s6, max_mean_age_s: 15}
  - {id: s7, max_mean_age_s: 15}
  - {id: s8, max_mean_age_s: 15}
  - {id: s9, max_mean_age_s: 15}
  - {id: s10, max_mean_age_s: 15}
