# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
- interval: 1m
  input_series:
  - {series: 'up{job="ccscopf"}', values: 1x5 0x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfDown
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfDown
    exp_alerts:
    - exp_labels: {job: ccscopf, severity: critical}
      exp_annotations: {summary: The service does not answer.}
- interval: 1m
  input_series:
  - {series: 'up{job="kubernetes-pods", app="ccscopf"}', values: 1x5 0x5 stale}
  - {series: 'up{job="kubernetes-pods", app="other"}', values: 0x30}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfDown
    exp_alerts: []
  - eval_time: 9m
    alertname: CcscopfDown
    exp_alerts:
    - exp_labels: {job: kubernetes-pods, app: ccscopf, severity: critical}
      exp_annotations: {summary: The service does not answer.}
  - eval_time: 20m
    alertname: CcscopfDown
    exp_alerts:
    - exp_labels: {severity: critical}
      exp_annotations: {summary: The service does not answer.}
- interval: 1m
  input_series:
  - {series: ccscopf_ready, values: 1x5 0x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfNotReady
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfNotReady
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: 'Ray is away or the disk is full; /readyz says which.'}
- interval: 1m
  input_series:
  - {series: 'ccscopf_dispatch_stale{job="intraday"}', values: 0x5 1x20}
  - {series: 'ccscopf_dispatch_overdue_seconds{job="intraday"}', values: 0x10 60+60x15}
  # On a Monday, before its first run is due: three days old and stale, and yet all is well.
  - {series: 'ccscopf_dispatch_stale{job="weekdays"}', values: 1x25}
  - {series: 'ccscopf_dispatch_overdue_seconds{job="weekdays"}', values: 0x25}
  - {series: 'ccscopf_dispatch_age_seconds{job="weekdays"}', values: 259200+60x25}
  - {series: 'ccscopf_schedule_period_seconds{job="weekdays"}', values: 86400x25}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfDispatchStale
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfDispatchStale
    exp_alerts:
    - exp_labels: {job: intraday, severity: critical}
      exp_annotations: {summary: 'intraday serves a stale dispatch or none, and its next is overdue.'}
- interval: 1m
  input_series:
  - {series: 'ccscopf_measurement_age_seconds{job="intraday"}', values: 0+60x25}
  - {series: 'ccscopf_schedule_period_seconds{job="intraday"}', values: 300x25}
  alert_rule_test:
  - eval_time: 9m
    alertname: CcscopfMeasurementsOld
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfMeasurementsOld
    exp_alerts:
    - exp_labels: {job: intraday, severity: warning}
      exp_annotations: {summary: intraday has had no measurement for two periods.}
- interval: 1m
  input_series:
  - {series: 'ccscopf_secure{job="intraday"}', values: 1x5 0x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfNotSecure
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfNotSecure
    exp_alerts:
    - exp_labels: {job: intraday, severity: critical}
      exp_annotations: {summary: The last run of intraday did not end secure.}
- interval: 1m
  input_series:
  - {series: 'ccscopf_runs_total{job="intraday",status="failed"}', values: 0x5 1x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfRunFailed
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfRunFailed
    exp_alerts:
    - exp_labels: {job: intraday, status: failed, severity: warning}
      exp_annotations: {summary: A run of intraday failed.}
- interval: 1m
  input_series:
  - {series: 'ccscopf_deadlines_missed_total{job="intraday"}', values: 0x5 1x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfDeadlineMissed
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfDeadlineMissed
    exp_alerts:
    - exp_labels: {job: intraday, severity: warning}
      exp_annotations: {summary: intraday missed a deadline.}
- interval: 1m
  input_series:
  - {series: 'ccscopf_queue_length{job="intraday"}', values: 0x5 9x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfQueueBacklog
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfQueueBacklog
    exp_alerts:
    - exp_labels: {job: intraday, severity: warning}
      exp_annotations: {summary: Runs of intraday are piling up.}
- interval: 1m
  input_series:
  - {series: ccscopf_worker_restarts_total, values: 0x5 1+1x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfWorkersFlapping
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfWorkersFlapping
    exp_alerts:
    - exp_labels: {severity: warning}
      exp_annotations: {summary: Ray actors keep dying or hanging.}
- interval: 1m
  input_series:
  - {series: 'ccscopf_risk_ratio_low{job="intraday"}', values: 0.6x5 1.4x20}
  alert_rule_test:
  - eval_time: 4m
    alertname: CcscopfRiskOverPromise
    exp_alerts: []
  - eval_time: 20m
    alertname: CcscopfRiskOverPromise
    exp_alerts:
    - exp_labels: {job: intraday, severity: warning}
      exp_annotations: {summary: More risk has come true for intraday than its budgets promised.}
