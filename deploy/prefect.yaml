# A nightly campaign on a Prefect work pool. docs/schedules.md has the commands.
name: nlce-flow

# nlce-flow is installed where the pool's worker runs, so there is no code to fetch.
pull: []

deployments:
  - name: nightly
    entrypoint: nlce_flow.campaign_flow
    # A pool's runs start in a temporary folder, so every path must be absolute.
    parameters:
      file: "{{ $NLCE_FOLDER }}/campaign.toml"
      store: "{{ $NLCE_FOLDER }}/campaign.zarr"
      out: "{{ $NLCE_FOLDER }}/campaign"
    schedules:
      - cron: "0 2 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: nlce
