# One cell: a gateway, and sensors that sleep until they are booked to send.
# Check this file with `aoictl check`. A running daemon rereads it on SIGHUP.

cell: plant-a                     # topics begin with aoi/plant-a/

mqtt:
  # With no url, the daemon starts a broker of its own on 127.0.0.1, on this port (0: any free one).
  embedded_port: 0
  # url: mqtt://127.0.0.1:1883

http:
  listen: 127.0.0.1:9650          # a status page at /, and /metrics, /status, /healthz, /readyz

slot:
  duration_s: 1
  clock: $clock

radio:
  profile: $profile$band
  packet_bytes: 20                # a reading, with your protocol's header
  wakes: to_send
  # max_power_dbm: 0              # if your region or your antenna needs less than the radio's full power
  # battery_mah: 2900             # if it is not the profile's

sensors:                          # each with a limit on its mean age; it sends about once in twice that time
  - {id: s1, name: Freezer, max_mean_age: 5m}
  - {id: s2, name: Cold store, max_mean_age: 10m}
  - {id: s3, name: Warehouse, max_mean_age: 15m}
