global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

# Without an Alertmanager, alerts show in Prometheus and call nobody.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["alertmanager.example.org:9093"]

scrape_configs:
  - job_name: nonfirm  # NonfirmDown looks for this name
    static_configs:
      - targets: ["nonfirm:9464"]
