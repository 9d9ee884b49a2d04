# One cell: a gateway and the sensors that share its subchannels.
# They have the paper's ideal radio, and never sleep. For battery sensors, use `aoictl init --radio nrf52840`.
# Check this file with `aoictl check`. A running daemon rereads it on SIGHUP.

cell: plant-a                     # topics begin with aoi/plant-a/

mqtt:
  # With no url, the daemon starts a broker of its own on 127.0.0.1, on this port (0: any free one).
  embedded_port: 0
  # url: mqtt://127.0.0.1:1883    # or mqtts://, or a list to fail over
  # username: controller
  # password_file: $CREDENTIALS_DIRECTORY/mqtt-password
  # tls:
  #   ca_file: ca.crt

http:
  listen: 127.0.0.1:9650          # a status page at /, and /metrics, /status, /healthz, /readyz

slot:
  duration_s: 0.1
  clock: timer                    # timer | lockstep | gateway

radio:
  subchannels: 10
  bandwidth_hz: 180e3             # of one subchannel
  noise_dbm_per_hz: -174          # add your receiver's noise figure
  packet_bytes: 600
  airtime_s: 0.05                 # to send one packet
  target_loss: 0.1                # where reports are inexact, add power until only this share of packets is lost
  # Narrow what the ideal radio can do with these. Each may also be set for a single sensor.
  # max_power_dbm: 14             # over all subchannels together
  # min_power_dbm: -20            # on each subchannel in use
  # power_step_db: 1
  # max_subchannels: 1
  # snr_gap_db: 3                 # how far the modulation falls short of Shannon
  # sample_energy_j: 1e-4         # to take a sample

policy:
  name: adaptive                  # nothing to tune

sensors:                          # each with a limit on its mean age, in slots or as a duration
  - {id: s1, max_mean_age_slots: 4}
  - {id: s2, max_mean_age_slots: 4}
  - {id: s3, max_mean_age_slots: 8}
  - {id: s4, max_mean_age: 2.5s}
