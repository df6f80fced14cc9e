name: catalogue
_target_: lomar.data.traffic.Catalogue
n_items: 100000
n_arrivals: 200000  # on a usual day
degree: 10
days: 14
layout_seed: 0
capacity: null  # as the dataset has them
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
shift: null
