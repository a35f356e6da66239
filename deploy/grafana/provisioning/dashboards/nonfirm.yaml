apiVersion: 1
providers:
  - name: nonfirm
    type: file
    options:
      path: /etc/grafana/dashboards
