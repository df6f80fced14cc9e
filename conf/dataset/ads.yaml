name: ads
_target_: lomar.data.traffic.Ads
n_items: 20
n_arrivals: 10000  # on a usual day
degree: 5
days: 40
layout_seed: 0
capacity: null  # as generated
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
orders_of: null
shift: null
