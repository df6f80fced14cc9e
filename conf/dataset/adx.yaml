name: adx
_target_: lomar.data.public.advertising.Adx
publisher: 7  # 1 to 7
n_arrivals: 10000
days: 40
layout_seed: 0
capacity: null  # as the dataset has them
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
shift: null
