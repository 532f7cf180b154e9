# From the top of the checkout: docker build --file deploy/Dockerfile --tag nlce-flow .
FROM python:3.11-slim

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PYTHONSAFEPATH=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1

COPY . /src
RUN pip install --no-cache-dir --constraint /src/requirements.lock "/src[crystal,s3]" \
    && rm -r /src \
    && useradd --create-home nlce \
    && install --directory --owner nlce /data

USER nlce
WORKDIR /data
CMD ["nlce", "--help"]
