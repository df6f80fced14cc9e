name: dispatch
_target_: lomar.data.traffic.Dispatch
n_items: 5000
n_arrivals: 15000  # on a usual day
degree: 8
days: 40
layout_seed: 0
capacity: null  # as generated
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
orders_of: null
shift: null
