- labels: {deployment: live}
  targets:
    - feeds:8080
    - calculator-1:8080
    - calculator-2:8080
    - publisher:8080
