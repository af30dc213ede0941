# The image for every node of a cluster. From the top of the checkout:
#
#     docker build --file cluster/Dockerfile --tag REGISTRY/distcov .
#
# For a much smaller image with no CUDA, point pip at PyTorch's index of CPU builds too:
# --build-arg PIP_EXTRA_INDEX_URL=URL
FROM python:3.11-slim-bookworm

# KubeRay's health probes call wget. `ray up` copies files into the container with rsync, and the
# head sets up its workers over ssh.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client rsync wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/distcov
ARG PIP_EXTRA_INDEX_URL
COPY constraints.txt pyproject.toml README.md LICENSE ./
COPY distcov distcov
RUN pip install --no-cache-dir --constraint constraints.txt . "ray[default]" \
    && useradd --create-home --uid 1000 ray

USER 1000
# `ray up` reads this from the image, and without it mounts files under /root.
ENV HOME=/home/ray
WORKDIR /home/ray
CMD ["distcov", "--help"]
