# A Prefect server on PostgreSQL, a Dask scheduler and workers. docs/machines.md has the commands.
# Only the UI is published, and only on this machine's loopback address.
name: nlce-flow

x-nlce: &nlce
  image: nlce-flow
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  volumes:
    - data:/data

services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --username, prefect]
      interval: 5s

  prefect:
    <<: *nlce
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres/prefect
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/nlce/ui
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
      interval: 5s
      retries: 30

  scheduler:
    <<: *nlce
    command: [dask, scheduler, --host, scheduler, --no-dashboard]
    environment:
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 30 minutes

  worker:
    <<: *nlce
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GiB, --no-dashboard]
    restart: on-failure
    deploy:
      replicas: 2
    depends_on: [scheduler]

  nlce:
    <<: *nlce
    profiles: [run]
    entrypoint: [nlce]
    environment:
      PREFECT_API_URL: http://prefect:4200/api
    volumes:
      - data:/data
      - ${CAMPAIGNS:-../examples}:/campaigns:ro
    depends_on:
      prefect: { condition: service_healthy }
      worker: { condition: service_started }

volumes:
  data:
  postgres:
