global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: ccscopf
    honor_labels: true  # keeps the label `job` as the name of the service's job
    static_configs:
      - targets: ["ccscopf:8000"]
