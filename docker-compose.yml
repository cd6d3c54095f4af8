# The whole job on one machine: see docs/operations.md. Nothing here authenticates,
# so every port is published on loopback only.
name: impactwatch

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-environment: &environment
  IMPACTWATCH_KAFKA_BROKER: kafka:29092
  IMPACTWATCH_WORKER_HTTP_HOST: 0.0.0.0
  IMPACTWATCH_WORKER_LOG_FORMAT: json

x-impactwatch: &impactwatch
  <<: *confined
  build: .
  user: "10001:10001"
  init: true
  environment: *environment
  stop_grace_period: 30s
  depends_on:
    topics:
      condition: service_completed_successfully
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)
    interval: 10s
    timeout: 5s
    start_period: 90s

services:
  kafka:
    <<: *confined
    image: apache/kafka:4.1.1
    user: appuser
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:29092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:29092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:29092", --list]
      interval: 15s
      timeout: 15s
      start_period: 60s

  topics:
    <<: *impactwatch
    command: [topics, create]
    restart: "no"
    depends_on:
      kafka:
        condition: service_healthy
    healthcheck:
      disable: true

  detector:
    <<: *impactwatch
    command: [run, --role, detector, --data-dir, /data, --http-port, "8080"]
    volumes: ["detector:/data"]

  controller:
    <<: *impactwatch
    command: [run, --role, controller, --data-dir, /data, --http-port, "8080"]
    volumes: ["controller:/data"]

  alerts:
    <<: *impactwatch
    command: [alerts, --http-port, "8080"]
    environment:
      <<: *environment
      IMPACTWATCH_ALERTS_WEBHOOKS: ${IMPACTWATCH_ALERTS_WEBHOOKS:-}
      IMPACTWATCH_ALERTS_SLACK_WEBHOOKS: ${IMPACTWATCH_ALERTS_SLACK_WEBHOOKS:-}

  dashboard:
    <<: *impactwatch
    command: [dashboard, --host, 0.0.0.0, --port, "8080"]
    ports: ["127.0.0.1:8080:8080"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    user: nobody
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./ops/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]
      interval: 10s

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    user: "472"
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]
    volumes:
      - ./ops/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./ops/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./ops/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/impactwatch.json
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 10s
      start_period: 30s

volumes:
  kafka:
  detector:
  controller:
  prometheus:
