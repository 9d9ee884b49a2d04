# A cell under a policy from policies.py, which is beside this file. Try:
#   aoisim compare own_policy.yaml --policy policies:MaxAgeFirst
cell: own-policy
radio: {subchannels: 4, bandwidth_hz: 180e3, packet_bytes: 600, target_loss: 0.05}
policy: {name: "policies:Whittle", options: {weight: 0.012}}
sensors:
  - {id: s1, max_mean_age_slots: 3}
  - {id: s2, max_mean_age_slots: 3}
  - {id: s3, max_mean_age_slots: 3}
  - {id: s4, max_mean_age_slots: 3}
  - {id: s5, max_mean_age_slots: 3}
