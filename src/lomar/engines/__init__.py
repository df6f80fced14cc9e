"""The two engines that play episodes. Files of the same name do the same job, so that they can be read side by side.

| file       | job                                              |
|------------|--------------------------------------------------|
| `ledger`   | what one player has matched                      |
| `switch`   | the hedge (Eq. 3), the margin and the decision   |
| `state`    | what a policy may know of an episode             |
| `rollout`  | expert, policy and switch, arrival by arrival    |
| `gradient` | the policy gradient (Eq. 4 and 5) at the logits  |

`tensor` plays a batch of episodes at once with PyTorch, and serves GPUs and plugins. `compiled` plays one episode on
each core with Numba, and its cost follows the edges. `choice` picks between them.
"""
