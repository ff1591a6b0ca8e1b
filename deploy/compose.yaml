# CCSCOPF_CONFIG is the absolute path of the folder with service.toml and its studies. See docs/operations.md.
x-image: &image
  image: ccscopf:0.1.0
  pull_policy: never  # the service ccscopf builds it for all three
  restart: unless-stopped
  init: true
  shm_size: 2gb  # holds Ray's object store, which by default would take 30 % of the host's memory

x-ray-token: &ray-token
  RAY_AUTH_MODE: token
  RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random string}

services:
  ray-head:
    <<: *image
    command: ray start --head --port 6379 --num-cpus 0 --object-store-memory 1000000000 --include-dashboard false --block
    environment: *ray-token
    healthcheck: { disable: true }

  # A worker ends when it loses its head, and joins the next one when it is restarted.
  ray-worker:
    <<: *image
    command: ray start --address ray-head:6379 --num-cpus 2 --object-store-memory 1000000000 --block
    environment: *ray-token
    healthcheck: { disable: true }
    depends_on: [ray-head]
    deploy: { replicas: 2 }

  # It shares nothing with the head, so it keeps serving while Ray is away.
  ccscopf:
    <<: *image
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: ccscopf serve /etc/ccscopf/service.toml --state /var/lib/ccscopf --host 0.0.0.0 --address ray-head:6379
    environment:
      <<: *ray-token
      CCSCOPF_TOKEN: ${CCSCOPF_TOKEN:?set it to a long random string}
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 45s
    volumes:
      - ${CCSCOPF_CONFIG:?set it to the absolute path of the folder with service.toml}:/etc/ccscopf:ro
      - state:/var/lib/ccscopf

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set the password of Grafana's admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./grafana/datasources.yaml:/etc/grafana/provisioning/datasources/ccscopf.yaml:ro
      - ./grafana/dashboards.yaml:/etc/grafana/provisioning/dashboards/ccscopf.yaml:ro
      - ./grafana/ccscopf.json:/etc/grafana/dashboards/ccscopf.json:ro

volumes: { state: {}, prometheus: {} }
