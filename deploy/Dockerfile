# Build from the repository's root: docker build -f deploy/Dockerfile -t lgcp-stream .
FROM python:3.11-slim

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1

# rasterio's wheels need it, and the slim image lacks it.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -r /var/lib/apt/lists

WORKDIR /app
COPY requirements/run.txt requirements/run.txt
RUN pip install --no-cache-dir --no-deps -r requirements/run.txt
COPY pyproject.toml README.md LICENSE ./
COPY flows flows
COPY lgcp_stream lgcp_stream
COPY storage storage
COPY deploy/prefect.yaml deploy/prefect.yaml
RUN pip install --no-cache-dir --no-deps . \
    && useradd --create-home --uid 1000 lgcp \
    && install -d -o lgcp /data

USER lgcp
WORKDIR /data
CMD ["lgcp-stream", "--help"]
