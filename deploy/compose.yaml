# A cluster on one machine. From the project's root, with job.toml and its input in a folder
# `data` there that user 10001 can write to:
#   docker compose -f deploy/compose.yaml build
#   docker compose -f deploy/compose.yaml run --rm job
# Whoever reaches a Dask scheduler can run code on it, so no port is published and the network is
# internal.
x-bigmlcd: &bigmlcd
  image: bigmlcd
  pull_policy: never
  networks: [cluster]
  volumes:
    # Compose takes a path from this file's folder.
    - ../data:/data

services:
  scheduler:
    <<: *bigmlcd
    # The one build of the image that all three use.
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command:
      [dask, scheduler, --host, scheduler, --port, "8786", --no-dashboard,
       --dashboard-address, "127.0.0.1:0"]
  worker:
    <<: *bigmlcd
    command:
      [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GB, --no-dashboard,
       --dashboard-address, "127.0.0.1:0"]
    depends_on: [scheduler]
    deploy:
      replicas: 2
  job:
    <<: *bigmlcd
    command: [bigmlcd, run, job.toml, --scheduler, "tcp://scheduler:8786", --log-json]
    depends_on: [worker]
    profiles: [job]

networks:
  cluster:
    internal: true
