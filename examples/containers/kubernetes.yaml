# The query service with flight-udf as its sidecar, on a Unix socket. See docs/containers.md.
# A StatefulSet, because each pod's registry is a folder that one server owns. Needs Kubernetes 1.29 or later.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: query-service
spec:
  serviceName: query-service
  replicas: 1
  selector:
    matchLabels: { app: query-service }
  template:
    metadata:
      labels: { app: query-service }
      annotations: { prometheus.io/scrape: 'true', prometheus.io/port: '9464' }
    spec:
      automountServiceAccountToken: false
      # With links on, a Service called flight-udf would set FLIGHT_UDF_* variables.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        # Otherwise every start would open the admin token to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        # With this restart policy it starts before the query service, and stops after it.
        - name: flight-udf
          restartPolicy: Always
          image: flight-udf:0.1.0
          args: [serve, --listen, 'unix:/run/flight-udf/flight.sock', --http, '0.0.0.0:9464']
          env:
            - { name: FLIGHT_UDF_SERVER, value: 'unix:/run/flight-udf/flight.sock' }
          ports:
            - { name: metrics, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
          resources:
            requests: { cpu: '1', memory: 1Gi }
            limits: { cpu: '2', memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: socket, mountPath: /run/flight-udf }
            - { name: sidecar-tmp, mountPath: /tmp }
      containers:
        - name: query-service
          image: flight-udf-engine:0.1.0
          args: [query-service, --listen, '0.0.0.0:8080', --server, 'unix:/run/flight-udf/flight.sock']
          ports:
            - { name: http, containerPort: 8080 }
          readinessProbe:
            httpGet: { path: /livez, port: http }
          resources:
            requests: { cpu: '1', memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: socket, mountPath: /run/flight-udf }
            - { name: query-tmp, mountPath: /tmp }
      volumes:
        - { name: socket, emptyDir: {} }
        - { name: sidecar-tmp, emptyDir: {} }
        - { name: query-tmp, emptyDir: {} }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 1Gi }
---
apiVersion: v1
kind: Service
metadata:
  name: query-service
spec:
  selector: { app: query-service }
  ports:
    - { name: http, port: 8080, targetPort: http }
