# Needs POSTGRES_PASSWORD and EXCHANGE_ADMIN_KEY, in the environment or in .env. See docs/operations.md.
x-exchange: &exchange
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 35s
  environment:
    EXCHANGE_DATABASE_URL: postgresql://exchange@postgres/exchange
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a secret of your own}
    EXCHANGE_ADMIN_KEY: ${EXCHANGE_ADMIN_KEY:?Set EXCHANGE_ADMIN_KEY to a secret of your own}
    EXCHANGE_CURRENCY: ${EXCHANGE_CURRENCY:-}
    EXCHANGE_TICK: ${EXCHANGE_TICK:-}
    EXCHANGE_FEE: ${EXCHANGE_FEE:-}
  volumes:
    - data:/data
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: exchange
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD to a secret of your own}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which the server that sets up a new database does not yet answer.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, exchange]
      interval: 2s
      retries: 30

  api:
    <<: *exchange
    command: [serve, --host, 0.0.0.0, --no-jobs]
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *exchange
    command: [worker]

volumes:
  postgres:
  data:
