apiVersion: 1
providers:
  - name: Indexwire
    type: file
    options: {path: /etc/grafana/dashboards}
