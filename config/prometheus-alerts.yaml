# Add this file to `rule_files`. It expects the scrape job to be called `replyline`.
groups:
  - name: replyline
    rules:
      - alert: ReplylineDown
        expr: up{job="replyline"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer. Providers retry their webhooks meanwhile."
      - alert: ReplylineStoreDown
        expr: replyline_store_up == 0 or increase(replyline_store_errors_total[5m]) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The store fails on {{ $labels.instance }}. Check the disk or PostgreSQL, and run `replyline doctor`."
      - alert: ReplylineRedisDown
        expr: replyline_redis_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no Redis. Nothing is lost, but events from other nodes come late."
      - alert: ReplylineWebhooksBadlySigned
        expr: sum by (account) (increase(replyline_provider_webhooks_total{outcome="badly_signed"}[15m])) > 3
        labels: { severity: warning }
        annotations:
          summary: "Webhooks for {{ $labels.account }} are refused. Check its secret with `replyline doctor`."
      - alert: ReplylineNoWebhooks
        expr: time() - max by (account) (max_over_time(replyline_last_provider_webhook_timestamp_seconds[7d])) > 6 * 3600
        labels: { severity: warning }
        annotations:
          summary: "No webhook for {{ $labels.account }} in 6 hours. Run `replyline doctor`, or raise this for a quiet number."
      - alert: ReplylineConsumerBehind
        expr: max by (account, kind) (replyline_lag_events) > 1000
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A {{ $labels.kind }} of {{ $labels.account }} is {{ $value }} events behind."
      - alert: ReplylineEventsParked
        expr: max by (account) (replyline_parked_events) > 0
        labels: { severity: warning }
        annotations:
          summary: "A group of {{ $labels.account }} has given up on events. Replay them in the console."
      - alert: ReplylineWebhookOff
        expr: max by (account) (replyline_webhooks_off - replyline_webhooks_off offset 1h) > 0
        labels: { severity: warning }
        annotations:
          summary: "A webhook of {{ $labels.account }} was switched off in the last hour."
      - alert: ReplylineOutboxStuck
        expr: max by (account) (replyline_outbox_oldest_seconds) > 600
        labels: { severity: warning }
        annotations:
          summary: "A send of {{ $labels.account }} has waited for over 10 minutes."
      - alert: ReplylineNumberFailing
        expr: max by (number) (replyline_number_failing) == 1
        labels: { severity: critical }
        annotations:
          summary: "The provider of {{ $labels.number }} is not taking messages. Run `replyline doctor`."
      - alert: ReplylineSendsFailing
        expr: sum by (number) (rate(replyline_provider_sends_total{outcome!="accepted"}[10m])) / sum by (number) (rate(replyline_provider_sends_total[10m])) > 0.2
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "Over a fifth of the sends from {{ $labels.number }} fail."
      - alert: ReplylineSendOutcomeUnknown
        expr: sum by (number) (increase(replyline_provider_sends_total{outcome="unknown"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A send from {{ $labels.number }} may or may not have gone out. It is not repeated."
      - alert: ReplylinePaymentFault
        expr: max by (number) (replyline_payment_fault) == 1
        labels: { severity: critical }
        annotations:
          summary: "Meta does not deliver the messages of {{ $labels.number }}. Check the business account's payment method."
      - alert: ReplylineMonthlyLimitNear
        expr: max by (number) (replyline_monthly_messages / replyline_monthly_message_limit) >= 0.8
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.number }} has used {{ $value | humanizePercentage }} of its `monthly_message_limit`."
      - alert: ReplylineMonthlyLimitReached
        expr: max by (number) (replyline_monthly_messages / replyline_monthly_message_limit) >= 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.number }} sends nothing more in this month, unless you raise its `monthly_message_limit`."
      - alert: ReplylineBotCapped
        expr: sum by (number) (increase(replyline_budget_events_total{event="BOT_REPLIES_CAPPED"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A conversation on {{ $labels.number }} has reached `bot_replies_per_hour`. The account's events name it."
      - alert: ReplylineLoopSuspected
        expr: sum by (number) (increase(replyline_budget_events_total{event="LOOP_SUSPECTED"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A conversation on {{ $labels.number }} looks like a loop of bots. Set `bot_replies_per_hour`."
      - alert: ReplylineDescriptorsLow
        expr: (process_open_fds / process_max_fds > 0.7 and on (job, instance) replyline_store_up) or increase(replyline_refused_connections_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is near its limit on open files."
      - alert: ReplylineReloadFailed
        expr: increase(replyline_failed_reloads_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its settings file, and would not start with it."
      - alert: ReplylineTaskPanicked
        expr: increase(replyline_task_panics_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The task {{ $labels.task }} panicked on {{ $labels.instance }}. The log has the place. Please report it."
