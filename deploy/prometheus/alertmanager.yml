# Where the alerts go. Fill in the receiver at the end; docs/guides/monitoring.md has the steps.
route:
  receiver: operator
  # One message for each kind of alert in a cell, however many sensors it lists.
  group_by: [cell, alertname]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h

inhibit_rules:
  # While a cell cannot hear its sensors, only the cause is sent.
  - source_matchers: ['alertname =~ "AoiControllerDown|AoiLoopStopped|AoiBrokerDown|AoiSlotsStopped|AoiNothingHeard"']
    target_matchers: ['alertname =~ "AoiSensorSilent|AoiSensorStale|AoiAgeLimitViolated|AoiCellOverloaded"']
    equal: [cell]
  # A sensor that is offline is one message, although its data grows old too.
  - source_matchers: ['alertname = "AoiSensorSilent"']
    target_matchers: ['alertname =~ "AoiSensorStale|AoiAgeLimitViolated"']
    equal: [cell, sensor]
  # Each of these puts many sensors over their limits.
  - source_matchers: ['alertname =~ "AoiReportsLate|AoiGrantsLost|AoiCellOverloaded"']
    target_matchers: ['alertname = "AoiAgeLimitViolated"']
    equal: [cell]

receivers:
  - name: operator
    # Keep the webhook, the mail, or both.
    webhook_configs:
      - url: http://127.0.0.1:5001/alerts
    # email_configs:
    #   - to: you@example.org
    #     from: aoi@example.org
    #     smarthost: smtp.example.org:587
    #     auth_username: aoi@example.org
    #     auth_password_file: /etc/prometheus/smtp-password
    #     send_resolved: true
    #     headers:
    #       Subject: '[{{ .Status }}] {{ (index .Alerts 0).Annotations.summary }}{{ if gt (len .Alerts) 1 }} ({{ len .Alerts }} in all){{ end }}'
