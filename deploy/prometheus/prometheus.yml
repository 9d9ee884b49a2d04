global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["127.0.0.1:9093"]

scrape_configs:
  # One target for each cell. The dashboard and the alerts go by this job name and the cell label.
  - job_name: aoi
    static_configs:
      - targets: ["127.0.0.1:9650"]
        labels: {cell: plant-a}
