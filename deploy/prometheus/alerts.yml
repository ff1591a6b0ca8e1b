groups:
- name: ccscopf
  rules:
  - alert: CcscopfDown
    # A scrape by Kubernetes' annotations has the pod's label app, and no target at all while the pod is gone.
    expr: up{job="ccscopf"} == 0 or up{app="ccscopf"} == 0 or absent(ccscopf_ready) unless on() (up{job="ccscopf"} or up{app="ccscopf"})
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: The service does not answer.
  - alert: CcscopfNotReady
    expr: ccscopf_ready == 0
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: Ray is away or the disk is full; /readyz says which.
  - alert: CcscopfDispatchStale
    expr: ccscopf_dispatch_stale == 1 and ccscopf_dispatch_overdue_seconds > 0
    for: 1m
    labels:
      severity: critical
    annotations:
      summary: '{{ $labels.job }} serves a stale dispatch or none, and its next is overdue.'
  - alert: CcscopfMeasurementsOld
    expr: ccscopf_measurement_age_seconds > 2 * ccscopf_schedule_period_seconds
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.job }} has had no measurement for two periods.'
  - alert: CcscopfNotSecure
    expr: ccscopf_secure == 0
    labels:
      severity: critical
    annotations:
      summary: The last run of {{ $labels.job }} did not end secure.
  - alert: CcscopfRiskOverPromise
    expr: ccscopf_risk_ratio_low > 1
    labels:
      severity: warning
    annotations:
      summary: More risk has come true for {{ $labels.job }} than its budgets promised.
  - alert: CcscopfRunFailed
    expr: increase(ccscopf_runs_total{status="failed"}[30m]) > 0
    labels:
      severity: warning
    annotations:
      summary: A run of {{ $labels.job }} failed.
  - alert: CcscopfDeadlineMissed
    expr: increase(ccscopf_deadlines_missed_total[30m]) > 0
    labels:
      severity: warning
    annotations:
      summary: '{{ $labels.job }} missed a deadline.'
  - alert: CcscopfQueueBacklog
    expr: ccscopf_queue_length > 5
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: Runs of {{ $labels.job }} are piling up.
  - alert: CcscopfWorkersFlapping
    expr: increase(ccscopf_worker_restarts_total[30m]) > 3
    labels:
      severity: warning
    annotations:
      summary: Ray actors keep dying or hanging.
