name: dual_descent
_target_: lomar.experts.DualDescent
eta: null  # tuned on training data
