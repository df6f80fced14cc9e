name: fleet
_target_: lomar.data.public.taxi.Taxi
returning: true
capacity: null  # as the dataset has them
w_max: null
val_size: null  # all of the 15% of days that are held out
test_size: null
test_seed: 20000
until: null
shift: null
