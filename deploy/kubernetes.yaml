# A cluster for the Dask operator, and a nightly job. Before `kubectl apply -f`, push the image and
# set its name below, edit the job's buckets, and create the secret `bigmlcd-s3` with
# AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: bigmlcd
spec:
  scheduler:
    metadata:
      labels: {app: bigmlcd}
    spec:
      securityContext: {runAsNonRoot: true}
      containers:
        - name: scheduler
          image: bigmlcd
          args: [dask, scheduler, --host, $(POD_IP), --port, "8786", --dashboard-address, "$(POD_IP):8787"]
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          ports:
            - {name: tcp-comm, containerPort: 8786}
            - {name: http-dashboard, containerPort: 8787}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: bigmlcd
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 4
    metadata:
      labels: {app: bigmlcd}
    spec:
      securityContext: {runAsNonRoot: true}
      containers:
        - name: worker
          image: bigmlcd
          args: [dask, worker, $(DASK_SCHEDULER_ADDRESS), --name, $(DASK_WORKER_NAME), --nthreads, "1",
                 --memory-limit, 4GB, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom:
            - secretRef: {name: bigmlcd-s3}
          resources:
            limits: {cpu: "1", memory: 4Gi}
---
# Whoever reaches a Dask scheduler can run code on it. Only this job and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bigmlcd
spec:
  podSelector:
    matchLabels: {app: bigmlcd}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: bigmlcd}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: bigmlcd-job
data:
  job.toml: |
    store = "s3://networks/contacts.zarr"

    [import]
    input = "s3://networks/days/*.parquet"
    append = true

    [detect]
    output = "s3://networks/latest"
    coupling = "ordinal"
    from_previous = true

    [report]
    output = "s3://networks/report.html"
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: bigmlcd-nightly
spec:
  schedule: "0 2 * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # A retry goes on from the last checkpoint.
      backoffLimit: 3
      template:
        metadata:
          labels: {app: bigmlcd}
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true}
          containers:
            - name: job
              image: bigmlcd
              args: [bigmlcd, run, /job/job.toml, --scheduler, "tcp://bigmlcd-scheduler:8786", --log-json]
              envFrom:
                - secretRef: {name: bigmlcd-s3}
              volumeMounts:
                - {name: job, mountPath: /job}
          volumes:
            - name: job
              configMap: {name: bigmlcd-job}
