# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: indexwire
resources: [feeds.yaml, calculator.yaml, publisher.yaml]

# Set newName to where you pushed the image.
images:
  - {name: indexwire, newName: indexwire, newTag: 0.3.0}

# Its name gets a hash of its content, so a change of settings rolls the pods.
configMapGenerator:
  - name: indexwire
    files: [settings.toml]
