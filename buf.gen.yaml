version: v2
clean: true
plugins:
  - local: protoc-gen-es
    out: src/connect/generated
    opt:
      - target=ts
