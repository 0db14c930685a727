# A sandbox on PostgreSQL. Like the Dockerfile, it has not been built or run.
#   POSTGRES_PASSWORD=$(openssl rand -hex 16) docker compose up
services:
  attester:
    build: .
    environment:
      ATTESTER_PUBLIC_URL: http://127.0.0.1:8080
      ATTESTER_DATABASE_URL: postgres://attester:${POSTGRES_PASSWORD:?set a password}@database/attester
      ATTESTER_ADMIN_HOST: 0.0.0.0
      ATTESTER_ADMIN_PORT: "9090"
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:9090:9090"]
    volumes: ["keys:/data"]
    stop_grace_period: 30s
    depends_on:
      database: { condition: service_healthy }
  database:
    image: postgres:15
    environment:
      POSTGRES_USER: attester
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set a password}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck: { test: ["CMD", "pg_isready", "-h", "127.0.0.1", "-U", "attester"], interval: 2s, retries: 30 }
volumes:
  keys:
  database:
