cell: saved
radio: {profile: nrf52840, packet_bytes: 40, subchannels: 3, target_loss: 0.05}
sensors:
  - {id: awake, max_mean_age_s: 4}
  - {id: dozing, max_mean_age_s: 6, wakes: to_report}
  - {id: booked, max_mean_age_s: 8, wakes: to_send}
