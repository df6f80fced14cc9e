name: network
_target_: lomar.data.public.networks.Network
graph: caltech  # reed, ce-gn, ce-pg, beause or mbeaflw
days: 200
layout_seed: 1
capacity: null  # as the dataset has them
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
shift: null
