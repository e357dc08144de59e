# A cluster on one machine. Put job.toml and its input in ./data, writable by user 10001, then:
#   docker compose -f deploy/compose.yaml run --rm job
# Whoever reaches a Dask scheduler can run code on it, so no port is published and the network is
# internal.
x-bigmlcd: &bigmlcd
  image: bigmlcd
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  networks: [cluster]
  volumes:
    - ./data:/data

services:
  scheduler:
    <<: *bigmlcd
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
