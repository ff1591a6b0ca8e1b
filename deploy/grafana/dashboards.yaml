apiVersion: 1
providers:
  - { name: ccscopf, type: file, options: { path: /etc/grafana/dashboards } }
