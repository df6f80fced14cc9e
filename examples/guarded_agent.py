"""An agent that acts at random still keeps 80% of the expert's reward: python examples/guarded_agent.py"""

import gymnasium

import lomar.env  # noqa: F401  (it registers the environment)

env = gymnasium.make("lomar/Matching-v0", dataset="spatial", expert="greedy", rho=0.8)
env.action_space.seed(0)

for episode in range(5):
    observation, info = env.reset(seed=episode)
    over = False
    while not over:
        advice = env.action_space.sample(observation["action_mask"])  # your agent goes here
        observation, gain, over, _, info = env.step(advice)
    print(f"reward {info['reward']:.2f}, floor {info['floor']:.2f}, expert {info['expert_reward']:.2f}")
