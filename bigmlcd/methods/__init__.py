"""The methods. Each is a package with `parameters`, a `driver`, and kernels."""
