# Two LoRaWAN devices on ChirpStack, watched only. docs/guides/lorawan.md works through it.
cell: farm
mqtt: {url: mqtt://127.0.0.1:1883}
lorawan:
  server: chirpstack
  application: 0f3c1a52-7c1e-4b7a-9d55-2a6b8e41c9d0
sensors:
  - {id: 24e1240000000001, max_mean_age: 30m, model: milesight-em300}
  - {id: a840410000000002, max_mean_age: 30m, name: Pump house}
