cell: saved
lorawan: {server: things-stack, application: farm, downlinks_per_day: 2}
sensors:
  - {id: 24e124136b502217, max_mean_age_s: 900, model: milesight-em300}
