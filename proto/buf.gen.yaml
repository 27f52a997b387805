version: v2
clean: true
plugins:
  - local: protoc-gen-es
    out: src/service/connect/generated
    opt:
      - target=ts
