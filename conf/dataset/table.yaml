# docs/tables.md explains each key. null means: as the files, or the model under test, have it.
name: table
_target_: lomar.data.logged.Logged
path: null
items: null
capacity: null
w_max: null
n_arrivals: null
val_share: 0.15
test_share: 0.15
val_size: null
test_size: null
test_seed: 20000
test_all: null
new_items: false
orders_of: null
columns: {episode: null, arrival: null, time: null, item: null, weight: null, duration: null}
encoding: null
decimal: null
dayfirst: null
time_format: null
sheet: null
items_sheet: null
period: null
day_starts: null
unserved_cost: null
shift: null
