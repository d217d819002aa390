# A cluster for the Dask Kubernetes operator, reachable only inside Kubernetes. See docs/how-to/deploy.md.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: lgcp-stream
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: lgcp-stream:latest # as pushed to your registry
          imagePullPolicy: IfNotPresent
          args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            - { name: http-dashboard, containerPort: 8787 }
          readinessProbe:
            httpGet: { port: http-dashboard, path: /health }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: lgcp-stream
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard }
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: lgcp-stream:latest
          imagePullPolicy: IfNotPresent
          # Left to itself, Dask divides the pod's memory by the node's cores.
          args:
            [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GiB, --no-dashboard]
          env: # compose.yaml gives the reasons
            - { name: DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE, value: "False" }
            - { name: DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED, value: "False" }
            - { name: MALLOC_TRIM_THRESHOLD_, value: "268435456" }
            - { name: MALLOC_MMAP_THRESHOLD_, value: "33554432" }
          envFrom:
            - secretRef: { name: lgcp-stream-storage } # AWS_ACCESS_KEY_ID and the like
          resources:
            requests: { cpu: "1", memory: 2304Mi } # the worker, and the process that watches it
            limits: { memory: 2304Mi }
