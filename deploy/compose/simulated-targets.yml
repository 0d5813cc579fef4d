- labels: {deployment: simulated}
  targets:
    - simulated-feeds:8080
    - simulated-calculator-1:8080
    - simulated-calculator-2:8080
    - simulated-publisher:8080
