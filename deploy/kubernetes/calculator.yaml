apiVersion: apps/v1
kind: Deployment
metadata:
  name: indexwire-calculator
spec:
  replicas: 2
  minReadySeconds: 10
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: calculator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: calculator}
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
            matchLabels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: calculator}
      containers:
        - name: calculator
          image: indexwire:0.3.0
          args: [run, --role, calculator, --config, /etc/indexwire/settings.toml]
          envFrom:
            - secretRef: {name: indexwire-kafka, optional: true}
          ports:
            - {name: http, containerPort: 8080}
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
      volumes:
        - {name: settings, configMap: {name: indexwire}}
        - {name: tmp, emptyDir: {sizeLimit: 1Gi}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: indexwire-calculator
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: indexwire, app.kubernetes.io/component: calculator}
