# For Compose. The alerts and the dashboard expect the job `indexwire`, and a `deployment` label on each target.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: indexwire
    file_sd_configs:
      - files: [/etc/targets.yml]
