# This site's daemon, in a namespace of its own: kubectl apply -k deploy/site
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nonfirm-cigre
resources:
  - ../kubernetes
images:
  - name: nonfirm
    newName: registry.example.org/nonfirm  # where you pushed the image
    newTag: 1.0.0
configMapGenerator:
  - name: site
    files: [site.toml, network.json, ders.csv, prices.csv, generation.csv, load.csv]
    options:
      # An edit then reaches the running daemon, which keeps the last good site if the edit is broken.
      disableNameSuffixHash: true
