# A cell on a gateway, with the Mosquitto config and the systemd unit beside this file.
# Its radios are single-carrier, like IEEE 802.15.4. `aoictl init` writes a commented starter.
cell: plant-a
mqtt:
  url: mqtt://127.0.0.1:1883
  username: controller
  password_file: $CREDENTIALS_DIRECTORY/mqtt-password
http:
  listen: 127.0.0.1:9650
slot:
  duration_s: 0.1
radio:
  subchannels: 16
  bandwidth_hz: 2e6
  noise_dbm_per_hz: -174
  packet_bytes: 100
  airtime_s: 0.0032
  max_power_dbm: 20
  min_power_dbm: -20
  power_step_db: 1
  max_subchannels: 1
  target_loss: 0.05
sensors:
  - {id: s1, max_mean_age_s: 0.5}
  - {id: s2, max_mean_age_s: 0.5}
  - {id: s3, max_mean_age_s: 2}
