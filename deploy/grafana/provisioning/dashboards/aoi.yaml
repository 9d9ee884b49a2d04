apiVersion: 1
providers:
  - name: aoi-controller
    type: file
    options:
      path: /var/lib/grafana/dashboards
