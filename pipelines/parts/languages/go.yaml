# Go, with modules. docs/languages.md describes the keys.
tables:
  languages:
    defaults:
      go: &go
        packages: [go=1.26, "_go_select=*=nocgo"] # the second keeps conda's compilers out, since the host's are used
        tools: [gcc]
        env:
          GOPATH: /opt/prebake/packages/go
          GOCACHE: /opt/prebake/packages/go/build
          GOFLAGS: -count=1 -modcacherw
          GOTOOLCHAIN: local
          CGO_ENABLED: "1"
          CC: gcc
          CXX: g++
        bin: go/bin
        # go.mod gives exact versions, so there is nothing to resolve.
        manifests: ["*go.mod", "*go.sum", go.work, go.work.sum, vendor/modules.txt]
        dependencies: !file go_modules.sh
        install: go test -exec true ./... || true # the tests show whether a failed build matters
        runner: go
        marked_by: [go.mod]
        code: ["*.go"]
      golang: *go
