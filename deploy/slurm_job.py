"""Run a job file on SLURM workers: `python slurm_job.py job.toml --jobs 16 --interface ib0`.

Needs dask-jobqueue and cryptography, and a folder that all nodes share.
"""

import argparse
import logging

from dask_jobqueue import SLURMCluster
from distributed import Client

import bigmlcd


def make_cluster(interface, queue=None):
    return SLURMCluster(
        cores=4,
        processes=4,
        memory="16GB",
        walltime="04:00:00",
        queue=queue,
        interface=interface,
        # Other users share this network: connections need a certificate made for this run.
        security=True,
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job")
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs, of four workers each")
    parser.add_argument("--interface", required=True, help="the cluster's internal network")
    parser.add_argument("--queue")
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO)
    with make_cluster(arguments.interface, arguments.queue) as cluster, Client(cluster) as client:
        cluster.scale(jobs=arguments.jobs)
        bigmlcd.run_job(arguments.job, client=client)


if __name__ == "__main__":
    main()
