def write_report() -> None:
    raise NotImplementedError


def plot() -> None:
    raise NotImplementedError
