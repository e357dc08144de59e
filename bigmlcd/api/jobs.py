def run_job() -> None:
    raise NotImplementedError
