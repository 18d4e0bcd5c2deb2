GO ?= go
VERSION_PACKAGE := github.com/bmx-switch/bmx/cmd/internal/version
COMMIT := $(shell git describe --always --dirty 2>/dev/null)
LINTER := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

.PHONY: build test test-frr test-nic lint demo bench dist install install-compat clean

# bin/bmx and bin/bmxctl
build:
	CGO_ENABLED=0 $(GO) build -trimpath -ldflags '-X $(VERSION_PACKAGE).commit=$(COMMIT)' -o bin/ ./cmd/bmx ./cmd/bmxctl

test:
	@test "$$(id -u)" = 0 || echo "Not root: the tests that need network namespaces are skipped."
	$(GO) test ./...

# The tests that boot a guest under QEMU: those with Guest in their names, in files with the guest tag.
test-nic:
	$(GO) test -tags guest -run Guest -p 1 -parallel 1 -timeout 40m $(sort $(dir $(shell grep -rlx --include='*_test.go' '//go:build guest' .)))

# The whole of docs/router.md, with Debian's FRR on the switch and on two neighbours. It needs root.
test-frr:
	$(GO) test -tags frr -run FRR ./cmd

lint:
	$(GO) vet -tags interop,guest,frr ./...
	$(GO) run $(LINTER) run ./...

demo: build
	bin/bmx demo

# BENCHFLAGS are those of `bmx bench suite --help`.
bench: build
	bin/bmx bench suite $(BENCHFLAGS)

dist:
	scripts/dist

PREFIX ?= /usr/local

install: build
	install -D -t $(DESTDIR)$(PREFIX)/bin bin/bmx bin/bmxctl

# Also answer to the names of bmv2's programs.
install-compat: install
	PREFIX='$(PREFIX)' DESTDIR='$(DESTDIR)' scripts/install-compat

clean:
	rm -rf bin dist
