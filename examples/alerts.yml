# Example rules for Prometheus. They suppose that a job named lomar scrapes the server, and that an episode is a day.
groups:
  - name: lomar
    rules:
      - alert: LomarDown
        expr: up{job="lomar"} == 0
        for: 1m
        annotations:
          summary: The server does not answer.
      - alert: LomarCannotWrite
        expr: lomar_journal_writable == 0
        annotations:
          summary: The journal cannot be written, so arrivals are refused. The disk may be full.
      - alert: LomarResetForgotten
        expr: lomar_episode_age_seconds > 26 * 3600
        annotations:
          summary: Stream {{ $labels.stream }} has had no reset for over a day.
      - alert: LomarOnlySkips
        expr: increase(lomar_skips_total[2h]) > 20 and increase(lomar_matches_total[2h]) == 0
        annotations:
          summary: Stream {{ $labels.stream }} has matched nothing for two hours.
      - alert: LomarShortfall
        expr: lomar_shortfall > 0
        for: 2h
        annotations:
          summary: Events have left stream {{ $labels.stream }} short of its promise for two hours, and the guard has not yet paid that back.
      - alert: LomarBelowFloor
        expr: lomar_reward + lomar_shortfall < lomar_floor - 1e-9 * (1 + lomar_expert_reward)
        annotations:
          summary: Stream {{ $labels.stream }} is further below its floor than events explain, which should never happen.
      - alert: LomarMustUnserved
        expr: increase(lomar_unserved_musts_total[10m]) > 0
        annotations:
          summary: In stream {{ $labels.stream }}, a request that must be served has no item.
      - alert: LomarRefusals
        expr: increase(lomar_errors_total[10m]) > 10
        annotations:
          summary: Requests are being refused with status {{ $labels.status }}.
      - alert: LomarReloadFailed
        expr: lomar_reload_failed == 1
        annotations:
          summary: The new model was refused, and a restart would refuse it too. The log says why.
      - alert: LomarHeavyTraffic
        expr: lomar_traffic_ratio > 1.5 and lomar_arrivals > 30
        for: 30m
        annotations:
          summary: Stream {{ $labels.stream }} has far more arrivals than its model expects.
      - alert: LomarOtherWeights
        expr: (lomar_weight_ratio > 1.5 or lomar_weight_ratio < 0.67) and lomar_arrivals > 30
        for: 30m
        annotations:
          summary: The weights in stream {{ $labels.stream }} are unlike those that its model was trained on.
