name: gmission_mixed
_target_: lomar.data.graphs.MixedGMission
n_items: 100
n_arrivals: 100
capacity: 1
w_max: 1.0
val_size: 1000
test_size: 1000
test_seed: 20000
orders_of: null
hint_noise: null
train_items: [10, 30]
train_load: [0.5, 2]
