apiVersion: 1
providers:
  - name: impactwatch
    type: file
    options:
      path: /etc/grafana/dashboards
