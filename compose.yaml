# There is no built-in password: set POSTGRES_PASSWORD and REDIS_PASSWORD, in .env for example.
# See docs/deployment.md.
name: fundsweep

x-fundsweep: &fundsweep
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  environment:
    FUNDSWEEP_DATABASE_URL: postgresql://fundsweep@postgres/fundsweep
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    FUNDSWEEP_BROKER_URL: redis://:${REDIS_PASSWORD:?Set REDIS_PASSWORD, in letters and digits}@redis/0
    FUNDSWEEP_TIMEZONE: ${FUNDSWEEP_TIMEZONE:-UTC}
    FUNDSWEEP_CURRENCY: ${FUNDSWEEP_CURRENCY:-USD}
    FUNDSWEEP_ROUNDING: ${FUNDSWEEP_ROUNDING:-}
    FUNDSWEEP_LEASE_SECONDS: ${FUNDSWEEP_LEASE_SECONDS:-}
    FUNDSWEEP_RETRY_SECONDS: ${FUNDSWEEP_RETRY_SECONDS:-}
    FUNDSWEEP_WINDOW_BATCHES: ${FUNDSWEEP_WINDOW_BATCHES:-}
    FUNDSWEEP_PREPARED_STATEMENTS: ${FUNDSWEEP_PREPARED_STATEMENTS:-}
    FUNDSWEEP_ZUORA_URL: ${FUNDSWEEP_ZUORA_URL:-}
    FUNDSWEEP_ZUORA_CLIENT_ID: ${FUNDSWEEP_ZUORA_CLIENT_ID:-}
    FUNDSWEEP_ZUORA_CLIENT_SECRET: ${FUNDSWEEP_ZUORA_CLIENT_SECRET:-}
    FUNDSWEEP_ZUORA_CONCURRENCY: ${FUNDSWEEP_ZUORA_CONCURRENCY:-}
    FUNDSWEEP_ACCOUNTS: ${FUNDSWEEP_ACCOUNTS:-}
    FUNDSWEEP_WEBHOOK_URL: ${FUNDSWEEP_WEBHOOK_URL:-}
    FUNDSWEEP_WEBHOOK_SECRET: ${FUNDSWEEP_WEBHOOK_SECRET:-}
    FUNDSWEEP_PUBLIC_URL: ${FUNDSWEEP_PUBLIC_URL:-}
    FUNDSWEEP_FORWARDED_ALLOW_IPS: ${FUNDSWEEP_FORWARDED_ALLOW_IPS:-${FORWARDED_ALLOW_IPS:-}}
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_healthy

x-check: &check
  interval: 30s
  timeout: 10s
  start_period: 30s

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    command: [postgres, -c, shared_buffers=256MB, -c, max_wal_size=4GB, -c, random_page_cost=1.1]
    shm_size: 256mb
    environment:
      POSTGRES_USER: fundsweep
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD}
    volumes:
      - ledger:/var/lib/postgresql
    healthcheck:
      # Over TCP: while it sets itself up, the image runs a server on the socket alone.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, fundsweep]
      interval: 5s
      start_period: 60s

  # No volume: PostgreSQL owns all work, and lost messages are sent again.
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?Set REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?Set REDIS_PASSWORD}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  migrate:
    <<: *fundsweep
    command: [migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *fundsweep
    command: [api, --host, 0.0.0.0, --port, "8080"]
    ports:
      - 127.0.0.1:8080:8080
    healthcheck:
      <<: *check
      test:
        - CMD
        - python
        - -c
        - import urllib.request as r; r.urlopen("http://127.0.0.1:8080/readyz", timeout=5)

  # docker compose up --scale worker=N
  worker:
    <<: *fundsweep
    command: [worker, --concurrency, "2"]
    healthcheck:
      <<: *check
      test: [CMD, fundsweep, health, worker]

  scheduler:
    <<: *fundsweep
    command: [scheduler]
    healthcheck:
      <<: *check
      test: [CMD, fundsweep, health, scheduler]

volumes:
  ledger:
