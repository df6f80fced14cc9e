# The forecast policy without statistics of particular items.
defaults:
  - forecast
  - _self_

item_statistics: false
