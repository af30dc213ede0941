# One run on a Ray cluster of its own, under KubeRay 1.6 or newer.
#
#     kubectl create secret generic distcov --from-env-file=keys.env    # optional
#     kubectl apply --filename cluster/rayjob.yaml
#
# Set the image (cluster/Dockerfile) and the bucket. Every line of keys.env, such as WANDB_API_KEY
# or AWS_ACCESS_KEY_ID, becomes an environment variable in every pod. The workers need them too,
# since a sweep's runs write to the store from there.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: distcov
spec:
  # If the head is lost, the job is tried again on a new cluster, and goes on from its last round.
  backoffLimit: 3
  # `run` exits with 2 if the folder already holds a run. 130 follows W&B's Stop, and is not retried.
  entrypoint: >-
    sh -c 'distcov run mountaincar --actors=8 --out=$0; status=$?;
    if [ $status = 2 ]; then distcov resume $0; status=$?; fi;
    [ $status = 130 ] || exit $status'
    s3://my-bucket/distcov/mountaincar
  # Time to save, upload and close W&B when the job is stopped. Ray's default is 3 s.
  runtimeEnvYAML: |
    env_vars: {RAY_JOB_STOP_WAIT_TIME_S: "60"}
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 60
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token # the operator makes a token and hands it to every pod
    enableInTreeAutoscaling: true
    headGroupSpec:
      rayStartParams:
        num-cpus: "0" # the learner runs here, so no actor should
      template:
        spec:
          containers:
            - name: head
              image: registry.example.com/distcov:latest
              envFrom:
                - secretRef: {name: distcov, optional: true}
              resources:
                requests: {cpu: "2", memory: 6Gi}
                limits: {cpu: "2", memory: 6Gi}
    workerGroupSpecs:
      - groupName: actors
        replicas: 2
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: registry.example.com/distcov:latest
                envFrom:
                  - secretRef: {name: distcov, optional: true}
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
