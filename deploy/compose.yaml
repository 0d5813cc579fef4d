# Choose one profile: docker compose --file deploy/compose.yaml --profile simulated up --build
#   live       the real exchanges
#   simulated  made-up prices, labelled as such, with topics, history and metrics of their own
name: indexwire

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  cap_drop: [ALL]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "5"}}

x-indexwire: &indexwire
  <<: *service
  image: indexwire:0.3.0
  pull_policy: never # The publisher's entry builds it.
  read_only: true
  tmpfs: [/tmp]
  mem_limit: 1g
  stop_grace_period: 30s

x-live: &live
  <<: *indexwire
  profiles: [live]
  depends_on: [kafka]
  environment: {INDEXWIRE_CONFIG: /etc/indexwire/live.toml}
  volumes: ["./compose:/etc/indexwire:ro"]

x-simulated: &simulated
  <<: *live
  profiles: [simulated]
  environment: {INDEXWIRE_CONFIG: /etc/indexwire/simulated.toml}

x-publisher: &publisher
  build: {context: .., dockerfile: deploy/Dockerfile}
  command: [run, --role, publisher]
  ports: ["127.0.0.1:8080:8080", "127.0.0.1:8081:8081"]

x-prometheus: &prometheus
  <<: *service
  image: prom/prometheus:v3.5.0
  command:
    - --config.file=/etc/prometheus/prometheus.yml
    - --storage.tsdb.path=/prometheus
    - --storage.tsdb.retention.time=30d
    - --web.listen-address=0.0.0.0:9090
  mem_limit: 1g
  ports: ["127.0.0.1:9090:9090"]
  networks: {default: {aliases: [metrics]}}

services:
  kafka:
    <<: *service
    profiles: [live, simulated]
    image: apache/kafka:4.1.1
    mem_limit: 2g
    stop_grace_period: 60s
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      CLUSTER_ID: aW5kZXh3aXJlLWthZmthMQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LISTENERS: STACK://0.0.0.0:19092,HOST://0.0.0.0:9092,CONTROLLER://127.0.0.1:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@127.0.0.1:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "4"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_NUM_PARTITIONS: "4"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"

  grafana:
    <<: *service
    profiles: [live, simulated]
    image: grafana/grafana:12.3.1
    mem_limit: 512m
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      # Anyone on this machine may look. There is no account, and so no default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/indexwire.json

  feeds:
    <<: *live
    command: [run, --role, feeds]
    env_file: [{path: providers.env, required: false}] # Price providers' keys.
  calculator-1:
    <<: *live
    command: [run, --role, calculator]
  calculator-2:
    <<: *live
    command: [run, --role, calculator]
  publisher:
    <<: [*publisher, *live]
    volumes: ["./compose:/etc/indexwire:ro", "history:/var/lib/indexwire"]
  prometheus:
    <<: *prometheus
    profiles: [live]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - ./compose/live-targets.yml:/etc/targets.yml:ro
      - prometheus:/prometheus

  simulated-venues:
    <<: *indexwire
    profiles: [simulated]
    command: [simulate, --port, "9001", --seed, "1"]
    healthcheck: {disable: true} # It serves no probe.
  simulated-feeds:
    <<: *simulated
    command: [run, --role, feeds]
    depends_on: [kafka, simulated-venues]
  simulated-calculator-1:
    <<: *simulated
    command: [run, --role, calculator]
  simulated-calculator-2:
    <<: *simulated
    command: [run, --role, calculator]
  simulated-publisher:
    <<: [*publisher, *simulated]
    volumes: ["./compose:/etc/indexwire:ro", "simulated-history:/var/lib/indexwire"]
  simulated-prometheus:
    <<: *prometheus
    profiles: [simulated]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - ./compose/simulated-targets.yml:/etc/targets.yml:ro
      - simulated-prometheus:/prometheus

volumes:
  kafka:
  history:
  prometheus:
  simulated-history:
  simulated-prometheus:
