# One machine: Prefect with PostgreSQL, a Prefect worker, and a Dask cluster. See docs/how-to/deploy.md.
name: lgcp-stream

x-image: &image
  image: lgcp-stream
  pull_policy: never
  restart: unless-stopped
  init: true
  logging: &rotated
    driver: local # the default keeps every line

# Names without values are passed through from the environment of whoever starts this.
x-storage: &storage
  AWS_ACCESS_KEY_ID:
  AWS_SECRET_ACCESS_KEY:
  AWS_SESSION_TOKEN:
  AWS_REGION:
  AWS_ENDPOINT_URL:

services:
  postgres:
    image: postgres:16
    restart: unless-stopped
    logging: *rotated
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, prefect]
      interval: 5s
      retries: 24

  prefect-server:
    <<: *image
    build: # here alone, since parallel builds of one tag collide
      context: ..
      dockerfile: deploy/Dockerfile
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED: events,flow_runs
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/lgcp/ui
    ports:
      - 127.0.0.1:4200:4200
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 36

  prefect-worker:
    <<: *image
    command: prefect worker start --pool lgcp-stream --type process --limit 1 --install-policy never
    environment:
      <<: *storage
      PREFECT_API_URL: http://prefect-server:4200/api
      LGCP_STORE: ${LGCP_STORE:-/data/lightning.zarr}
      LGCP_SCHEDULER: tcp://dask-scheduler:8786
    volumes:
      - data:/data
    depends_on:
      prefect-server:
        condition: service_healthy

  dask-scheduler:
    <<: *image
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard

  dask-worker:
    <<: *image
    # Left to itself, Dask divides the machine's memory by its cores.
    command: >-
      dask worker tcp://dask-scheduler:8786 --nthreads 1 --memory-limit ${LGCP_WORKER_MEMORY:-2GiB}
      --no-dashboard --local-directory /tmp
    environment:
      <<: *storage
      # A worker has nothing to spill, so it would never resume. One that is too large is replaced.
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
      # The profiler's samples pile up in a worker that lives for weeks.
      DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
      # Dask's default makes glibc hand every freed array back to the system, which slows a fit.
      MALLOC_TRIM_THRESHOLD_: "268435456"
      MALLOC_MMAP_THRESHOLD_: "33554432"
    volumes:
      - data:/data
    deploy:
      replicas: ${LGCP_WORKERS:-2}
    depends_on:
      - dask-scheduler

volumes:
  database:
  data:
