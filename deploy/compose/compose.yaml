# A broker, the controller, a simulated fleet, Prometheus, Alertmanager and Grafana, to try them together.
# All share the broker's network namespace, so they find each other on 127.0.0.1 as on a gateway.
name: aoi

x-beside-the-broker: &beside
  network_mode: service:broker
  restart: unless-stopped

x-aoi: &aoi
  <<: *beside
  build: {context: ../.., dockerfile: deploy/compose/Dockerfile}

services:
  broker:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000", "127.0.0.1:9090:9090"]
    volumes: ["./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]

  controller:
    <<: *aoi
    command: [aoictl, run, /etc/aoictl/cell.yaml]
    environment: {STATE_DIRECTORY: /var/lib/aoictl}
    volumes: ["./cell.yaml:/etc/aoictl/cell.yaml:ro", "state:/var/lib/aoictl"]

  fleet:
    <<: *aoi
    command: [aoisim, fleet, /etc/aoictl/cell.yaml, --fault, update_loss=0.05]
    volumes: ["./cell.yaml:/etc/aoictl/cell.yaml:ro"]

  prometheus:
    <<: *beside
    image: prom/prometheus:v2.53.0
    volumes: ["../prometheus:/etc/prometheus:ro"]

  alertmanager:
    <<: *beside
    image: prom/alertmanager:v0.25.0
    command:
      - --config.file=/etc/prometheus/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=127.0.0.1:9093
      - --cluster.listen-address=
    volumes: ["../prometheus:/etc/prometheus:ro"]

  grafana:
    <<: *beside
    image: grafana/grafana:11.2.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/grafana/dashboards/aoi.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/var/lib/grafana/dashboards:ro

volumes:
  state:
