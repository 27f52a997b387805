# Prometheus alert rules for Millrace. Every instance of a service reports the same figures, which come
# from the store, so each rule takes the max over instances and never their sum.
groups:
  - name: millrace
    rules:
      - alert: MillraceQueueNotDrained
        expr: |
          max without (instance) (millrace_oldest_ready_age_seconds) > 300
          and max without (instance, kind) (millrace_consumers) == 0
          and max without (instance) (millrace_paused) == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Nothing is taking the jobs of queue {{ $labels.queue }}.
          description: Start a consumer for it, or check its limits. `millrace doctor` looks for the cause.

      - alert: MillraceQueueBehind
        expr: |
          max without (instance) (millrace_oldest_ready_age_seconds) > 900
          and max without (instance, kind) (millrace_consumers) > 0
          and max without (instance) (millrace_paused) == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: A job in queue {{ $labels.queue }} has been ready for over 15 minutes.
          description: Raise its concurrency or its limits, or add consumers.

      - alert: MillraceJobsDying
        expr: max without (instance) (increase(millrace_jobs_dead_total[15m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Jobs in queue {{ $labels.queue }} have failed for good.
          description: See why with `millrace dead list`, then run them again with `millrace dead retry`.

      - alert: MillraceAttemptsFailing
        expr: |
          max without (instance) (
            (rate(millrace_jobs_retried_total[10m]) + rate(millrace_jobs_dead_total[10m]))
            / (rate(millrace_jobs_retried_total[10m]) + rate(millrace_jobs_dead_total[10m])
              + rate(millrace_jobs_succeeded_total[10m]))
          ) > 0.25
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Over a quarter of the attempts in queue {{ $labels.queue }} are failing.
          description: Read the errors of its scheduled jobs. Pausing the queue saves their remaining attempts.

      - alert: MillraceLeasesOverdue
        expr: max without (instance) (millrace_overdue_leases) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Jobs in queue {{ $labels.queue }} are held by a consumer that has gone.
          description: Any claim or sweep would recover them, so neither is running. `millrace sweep` does it now.

      # On Workers, a Postgres store is swept only every 30 minutes.
      - alert: MillraceNotSwept
        expr: |
          time() - max without (instance) (millrace_last_sweep_timestamp_seconds) > 3600
          and max without (instance, state) (millrace_jobs) > 0
        for: 45m
        labels:
          severity: warning
        annotations:
          summary: Queue {{ $labels.queue }} is not being swept.
          description: Finished jobs pile up and lost wake-ups stay lost. Check the cron trigger, or run `millrace sweep`.

      - alert: MillraceQueueLeftPaused
        expr: |
          max without (instance) (millrace_paused) == 1
          and max without (instance) (millrace_oldest_ready_age_seconds) > 0
        for: 6h
        labels:
          severity: info
        annotations:
          summary: Queue {{ $labels.queue }} has been paused for hours, with jobs ready.
          description: If that was not meant, run `millrace resume`.

      - alert: MillraceMetricsMissing
        expr: absent(millrace_jobs)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: No Millrace metrics are arriving.
          description: The service or its store is down, or the scraper's token is wrong. No other rule can fire.
