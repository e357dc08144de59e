# Build from the project's root: docker build -f deploy/Dockerfile -t bigmlcd .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY bigmlcd /src/bigmlcd
RUN pip install --no-cache-dir "/src[s3,plots]" \
    && useradd --create-home --uid 10001 bigmlcd \
    && install -d -o bigmlcd /data

USER 10001
ENV HOME=/home/bigmlcd
WORKDIR /data
CMD ["bigmlcd", "--help"]
