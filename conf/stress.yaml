defaults:
  - base
  - _self_

model: null
stress:
  rounds: 100
  chains: 8
  proposals: 32
  radius: null
  expert_keeps: 0.5
  window: 500
  window_start: 0
  drains: 3

hydra:
  job:
    name: stress
  help:
    header: |
      lomar stress: search weights and arrival orders for the instances on which a model, bare and
      guarded, does worst against its expert. It keeps its own settings, except those that you give.

        lomar stress model=RUN/model.ckpt rho=0.8
        lomar stress model=RUN/model.ckpt stress.radius=0.2   stay within 20% of real weights
        lomar stress model=RUN/model.ckpt stress.rounds=500   search longer
    template: |-
      ${hydra.help.header}
      Settings, as KEY=VALUE:
        model             a model.ckpt, or its run folder
        rho, slack        the promise: reward >= rho * expert's reward - slack
        carry, credit     the most that one episode may bank for the next, and what the first begins with
        expert            greedy, prices, dual_descent, heaviest, threshold, random_threshold, skip_greedy, osm,
                          primal_dual, ranking, msvv
        engine            auto, compiled, tensor
        disposal          none, free, budget
        dataset           spatial, er, ba, triangular, movielens, gmission, ads, dispatch, table
        dataset.KEY       n_items, n_arrivals, capacity, w_max, test_size, test_seed; for a table, path and items
        stress.KEY        rounds, chains, proposals, radius, expert_keeps, window, window_start, drains
        seed              of the search
        data_dir          where the MovieLens and gMission files are kept
        report            false to write no report.html
        hydra.run.dir     the folder to write to

      --cfg job prints every default; --hydra-help lists Hydra's own flags.
