# A head on demand and spot workers that come and go with the actors.
#
#     ray up cluster/aws.yaml
#     ray dashboard cluster/aws.yaml &
#     ray job submit --address=http://localhost:8265 --working-dir=. -- \
#         distcov run mountaincar --actors=32 --out=s3://my-bucket/distcov/mountaincar
#     ray down cluster/aws.yaml
#
# Set the image (cluster/Dockerfile) and the region, and create the two instance profiles that
# docs/guides/clusters.md describes. Nodes reach S3 through those, and `ray up` copies this machine's Ray
# token to them, so no key belongs in this file.
cluster_name: distcov
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.com/distcov:latest
  container_name: distcov
  run_options: [--ulimit nofile=65536:65536]

head_node_type: learner
available_node_types:
  learner:
    resources: {CPU: 0} # the learner runs here, so no actor should
    node_config:
      InstanceType: m7a.xlarge
      IamInstanceProfile: {Name: distcov-head}
  actors:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 16}
    node_config:
      InstanceType: c7a.4xlarge
      IamInstanceProfile: {Name: distcov-worker} # a sweep's runs write to S3 from here
      InstanceMarketOptions: {MarketType: spot}

setup_commands: [] # the image has everything
head_setup_commands:
  - pip install --user boto3 # for the autoscaler

# Each node is a container of its own, so `ray stop` ends nobody else's processes.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
