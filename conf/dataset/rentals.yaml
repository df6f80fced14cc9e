name: rentals
_target_: lomar.data.traffic.Rentals
n_items: 12
n_arrivals: 300  # on a usual day
degree: 3
days: 120
layout_seed: 0
capacity: null  # as generated
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
until: null
shift: null
