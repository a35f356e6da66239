# One site with its broker and monitoring. docs/deployment.md says how to make the secrets and start it.
name: nonfirm

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local  # rotates, unlike the default

services:
  nonfirm:
    <<: *confined
    image: nonfirm:1.0.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on: [mosquitto]
    stop_grace_period: 30s
    environment:
      NONFIRM_MQTT__PASSWORD_FILE: /run/secrets/mqtt-password
      NONFIRM_MQTT__CA_FILE: /run/secrets/mqtt-ca
    secrets: [mqtt-password, mqtt-ca]
    volumes:
      - ./site:/etc/nonfirm:ro
      - nonfirm:/var/lib/nonfirm
    ports: ["127.0.0.1:9464:9464"]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    secrets:
      - {source: broker-certificate, target: /mosquitto/secrets/broker.crt}
      - {source: broker-key, target: /mosquitto/secrets/broker.key}
      - {source: broker-passwords, target: /mosquitto/secrets/passwords}
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/acl:/mosquitto/config/acl:ro
      - mosquitto:/mosquitto/data
    ports: ["8883:8883"]  # for the gateways; the only port that other machines reach

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=400d
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.0
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put GRAFANA_PASSWORD in deploy/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/nonfirm.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  mqtt-password: {file: ./mosquitto/secrets/accounts/nonfirm.password}
  mqtt-ca: {file: ./mosquitto/secrets/ca.crt}
  broker-certificate: {file: ./mosquitto/secrets/broker.crt}
  broker-key: {file: ./mosquitto/secrets/broker.key}
  broker-passwords: {file: ./mosquitto/secrets/passwords}

volumes:
  nonfirm:
  mosquitto:
  prometheus:
  grafana:
