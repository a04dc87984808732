# Paths are relative to this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts/*.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: []  # add yours, such as 127.0.0.1:9093, or alerts reach nobody

scrape_configs:
  - job_name: ehubd  # the alerts rely on this name
    file_sd_configs:
      - files: [targets/*.yml]
