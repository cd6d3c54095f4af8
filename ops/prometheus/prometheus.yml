global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules.yml

scrape_configs:
  - job_name: impactwatch
    static_configs:
      - targets: ["detector:8080", "controller:8080", "alerts:8080"]
