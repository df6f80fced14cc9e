defaults:
  - base
  - _self_
  - experiment: null

hydra:
  job:
    name: train
  help:
    header: |
      lomar train: train a guarded policy, pick the best on validation data, test it, and write a run folder.

        lomar train dataset=movielens expert=greedy rho=0.8   keep 80% of the expert's reward, come what may
        lomar train dataset=table dataset.path=log.csv        train on your own log
        lomar train -m rho=0.4,0.8 seed=0,1,2                 a sweep, with one summary
        lomar train resume=RUN                                carry on a stopped run
        lomar train hydra.run.dir=RUN                         choose the run folder
