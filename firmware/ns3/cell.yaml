# The cell that `make ns3` runs. Nothing here is tuned to ns-3, whose receiver is not the profile's.
cell: ns3
slot: {clock: gateway, duration_s: 1}
radio: {profile: nrf52840, packet_bytes: 100, wakes: to_send}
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
