# The hourly flow for a Prefect worker that has lgcp-stream installed. See docs/how-to/deploy.md.
#   LGCP_STORE      a store that already exists, and so knows its settings
#   LGCP_SCHEDULER  a Dask scheduler's address; without it, each run starts a local cluster
name: lgcp-stream

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: every-hour
    entrypoint: lgcp_stream.flows.prefect_flows.hourly
    schedules:
      - cron: 2 * * * *
        timezone: UTC
    # A slot that is held when the server stops is never freed. Start the worker with --limit 1.
    concurrency_limit: null
    parameters:
      store: "{{ $LGCP_STORE }}"
      scheduler: "{{ $LGCP_SCHEDULER }}"
      wait_minutes: 10
    work_pool:
      name: lgcp-stream
