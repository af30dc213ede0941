# The image for every node of a cluster. From the top of the checkout:
#
#     docker build --file cluster/Dockerfile --tag REGISTRY/distcov .
#
# For a much smaller image with no CUDA, point pip at PyTorch's index of CPU builds too:
# --build-arg PIP_EXTRA_INDEX_URL=URL
FROM python:3.11-slim-bookworm

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/distcov
ARG PIP_EXTRA_INDEX_URL
COPY constraints.txt pyproject.toml README.md LICENSE ./
COPY distcov distcov
RUN pip install --no-cache-dir --constraint constraints.txt . "ray[default]" \
    && useradd --create-home --uid 1000 ray

USER 1000
WORKDIR /home/ray
CMD ["distcov", "--help"]
