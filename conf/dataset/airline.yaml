name: airline
_target_: lomar.data.public.airlines.Airline
network: rm_200_4_1.2_4.0
days: 4000
layout_seed: 1
capacity: null  # as the dataset has them
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
shift: null
