apiVersion: 1
providers:
  - name: ehubd
    folder: ehubd
    type: file
    options:
      path: /etc/grafana/dashboards/ehubd
