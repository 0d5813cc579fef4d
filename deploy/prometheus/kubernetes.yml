# To merge into a Prometheus that runs in the cluster and may list pods. A pod's namespace is its `deployment`.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: indexwire
    scrape_interval: 5s
    # For the series that have an index label, add a key that is entitled to "*":
    # authorization: {credentials_file: /etc/prometheus/secrets/indexwire-key}
    kubernetes_sd_configs:
      - role: pod
        selectors: [{role: pod, label: app.kubernetes.io/name=indexwire}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_container_port_name], regex: http, action: keep}
      - {source_labels: [__meta_kubernetes_pod_phase], regex: Failed|Succeeded, action: drop}
      - {source_labels: [__meta_kubernetes_namespace], target_label: deployment}
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
