cell: saved
lorawan: {server: chirpstack, application: 0f3c1a52-7c1e-4b7a-9d55-2a6b8e41c9d0, downlinks_per_day: 2}
sensors:
  - {id: 24e1240000000001, max_mean_age: 30m, model: milesight-em300}
  - {id: A840410000000002, max_mean_age: 30m, model: milesight-em300}
