name: attention
_target_: lomar.policies.AttentionPolicy
width: 32
heads: 2
sharpness: 20.0
