# Alert rules for Prometheus; runbook.md says what to do about each.
# Every API process reports the same figures, so the rules drop the `instance` label.
groups:
  - name: fundsweep
    rules:
      - alert: FundsweepUnreachable
        expr: max without (instance) (up{job=~"fundsweep.*"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No API process answers, or PostgreSQL is down.

      - alert: FundsweepNoWorker
        expr: max without (instance) (fundsweep_workers_alive) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No worker is connected to the broker, so no fund is depleted.

      - alert: FundsweepNoScheduler
        expr: time() - max without (instance) (fundsweep_last_tick_timestamp_seconds) > 120
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No scheduler is ticking, so no sweep starts and no lost batch is sent again.

      # Age alone is no fault: the last batch of a large run is due from the run's start.
      - alert: FundsweepStalled
        expr: >
          max without (instance) (fundsweep_oldest_due_batch_age_seconds) > 300
          and max without (instance) (
            sum without (code, status) (increase(fundsweep_outcomes_total[5m]))) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Work is due, and no fund has had an outcome for five minutes.

      - alert: FundsweepBacklogOld
        expr: max without (instance) (fundsweep_oldest_due_batch_age_seconds) > 3600
        labels: {severity: warning}
        annotations:
          summary: A batch has been due for over an hour.

      - alert: FundsweepGaveUp
        expr: max without (instance) (fundsweep_open_failed_funds{code=~"LOCKED|INTERNAL_ERROR"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Funds ran out of attempts, and failed as {{ $labels.code }}."

      - alert: FundsweepSweepLate
        expr: >
          time() - max without (instance) (fundsweep_next_sweep_timestamp_seconds) > 3600
          and max without (instance) (fundsweep_schedule_enabled) == 1
        labels: {severity: warning}
        annotations:
          summary: A sweep is over an hour late.

      # Keep the day above your grace period. With manual runs, drop the `and` and allow a period.
      - alert: FundsweepLapsedFundsLeft
        expr: >
          time() - (max without (instance) (fundsweep_oldest_lapse_timestamp_seconds) > 0) > 86400
          and max without (instance) (fundsweep_schedule_enabled) == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Funds lapsed over a day ago and are still not depleted.

      # Keep the three hours above your sweeps' interval.
      - alert: FundsweepTenantSyncOld
        expr: >
          time() - max without (instance) (fundsweep_tenant_last_sync_timestamp_seconds) > 10800
          and max without (instance) (fundsweep_tenant_connected) == 1
          and max without (instance) (fundsweep_schedule_enabled) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The mirror has had no whole sync for three hours, and every sweep waits for one.

      - alert: FundsweepTenantCallsInDoubt
        expr: >
          time() - (max without (instance) (fundsweep_tenant_oldest_doubt_timestamp_seconds) > 0) > 900
        labels: {severity: critical}
        annotations:
          summary: For 15 minutes it has been unknown whether a call depleted its funds.

      - alert: FundsweepTenantPaused
        expr: >
          time() - (max without (instance) (fundsweep_tenant_pause_timestamp_seconds) > 0) > 900
        labels: {severity: warning}
        annotations:
          summary: A rate limit or an outage has stopped all calls to the tenant for 15 minutes.

      - alert: FundsweepTenantRefused
        expr: >
          max without (instance) (fundsweep_open_failed_funds{code=~"REFUSED|UNCONFIRMED"}) > 0
        labels: {severity: warning}
        annotations:
          summary: "Funds failed in the tenant as {{ $labels.code }}."

      - alert: FundsweepWebhooksFailing
        expr: >
          time() - (max without (instance) (fundsweep_oldest_webhook_timestamp_seconds) > 0) > 900
        labels: {severity: warning}
        annotations:
          summary: The webhook receiver has left an entry unaccepted for 15 minutes.

      - alert: FundsweepWebhooksAbandoned
        expr: max without (instance) (increase(fundsweep_webhooks_abandoned_total[1d])) > 0
        labels: {severity: warning}
        annotations:
          summary: Webhooks were given up after a day of attempts.
