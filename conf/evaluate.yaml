defaults:
  - base
  - _self_

model: null
refit: false

hydra:
  job:
    name: evaluate
  help:
    header: |
      lomar evaluate: test a model. It keeps its own settings, except those that you give.

        lomar evaluate model=RUN/model.ckpt                   the figures that its run gave
        lomar evaluate model=RUN/model.ckpt rho=[0.4,0.8]     one model at several rho
        lomar evaluate model=RUN/model.ckpt dataset=table dataset.path=new.csv
        lomar evaluate dataset=gmission expert=osm            no model: just the expert and OPT
    template: |-
      ${hydra.help.header}
      Settings, as KEY=VALUE:
        model             a model.ckpt, or its run folder
        rho, slack        the promise: reward >= rho * expert's reward - slack
        carry, credit     the most that one episode may bank for the next, and what the first begins with
        expert            greedy, prices, dual_descent, resolve, best, heaviest, threshold, random_threshold,
                          skip_greedy, osm, primal_dual, ranking, msvv, time_prices, load_prices, preference
        refit             true to refit the model, expert and baselines before each test day, to the days before it
        engine            auto, compiled, tensor
        disposal          none, free, budget
        dataset           spatial, er, ba, triangular, movielens, gmission, ads, dispatch, rentals, table
        dataset.KEY       n_items, n_arrivals, capacity, w_max, test_size, test_seed, hint_noise; a table's path, items
        solver            auto, ortools, scipy, gurobi
        data_dir          where the MovieLens and gMission files are kept
        report            false to write no report.html
        hydra.run.dir     the folder to write to

      --cfg job prints every default; --hydra-help lists Hydra's own flags.
