# One address for each daemon: monitoring.host and monitoring.port of its site file.
- targets: ["127.0.0.1:9810"]
