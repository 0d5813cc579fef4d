apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: indexwire-publisher
spec:
  replicas: 2
  serviceName: indexwire-publisher
  podManagementPolicy: Parallel
  volumeClaimTemplates:
    - metadata: {name: history}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
  selector:
    matchLabels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: publisher}
  template:
    metadata:
      labels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: publisher}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # They would be INDEXWIRE_* variables, which are settings.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: publisher}
      containers:
        - name: publisher
          image: indexwire:0.3.0
          args: [run, --role, publisher, --config, /etc/indexwire/settings.toml]
          envFrom:
            - secretRef: {name: indexwire-kafka, optional: true}
            - secretRef: {name: indexwire-keys}
          ports:
            - {name: http, containerPort: 8080}
            - {name: stream, containerPort: 8081}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 90}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 10, timeoutSeconds: 5, failureThreshold: 6}
          readinessProbe: {httpGet: {path: /readyz, port: http}, periodSeconds: 5, timeoutSeconds: 5, failureThreshold: 2}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi} # One busy thread is never throttled by two cores.
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/indexwire, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            - {name: history, mountPath: /var/lib/indexwire}
      volumes:
        - {name: settings, configMap: {name: indexwire}}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: indexwire-publisher
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: publisher}
---
apiVersion: v1
kind: Service
metadata:
  name: indexwire-publisher
spec:
  selector: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: publisher}
  ports:
    - {name: http, port: 8080, targetPort: http}
    - {name: stream, port: 8081, targetPort: stream}
