# Build from the project's root: docker build -f deploy/Dockerfile -t bigmlcd .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY bigmlcd /src/bigmlcd
RUN pip install --no-cache-dir "/src[s3,plots]" \
    && useradd --create-home --uid 10001 bigmlcd \
    && install -d -o bigmlcd /data

USER 10001
ENV HOME=/home/bigmlcd
# Compiled code serves one kind of processor, so name a kind that all your machines are, and not
# that of the machine which builds. On Arm, add --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""
RUN bigmlcd compile
WORKDIR /data
CMD ["bigmlcd", "--help"]
