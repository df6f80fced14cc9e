name: hub
_target_: lomar.data.flights.Hub
spokes: 4
n_arrivals: 200
load: 1.2
fare_ratio: 4.0
days: 1000
layout_seed: 0
capacity: null  # as the dataset has them
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
shift: null
