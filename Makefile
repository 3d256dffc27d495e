GO ?= go

LINTER_VERSION := v2.15.0
LINTER := $(CURDIR)/bin/golangci-lint-$(LINTER_VERSION)

# Generators and benchmark peers are modules of their own.
MODULES = $(dir $(shell find . -name go.mod))

# The programs that the tests run, each with its Debian package.
TEST_PROGRAMS := fusermount3:fuse3 losetup:mount mkfs.ext4:e2fsprogs sfdisk:fdisk \
	git:git sqlite3:sqlite3 rsync:rsync setfacl:acl setfattr:attr
export PATH := $(PATH):/usr/sbin:/sbin

# The test cache cannot see the binary that the integration tests build.
TEST := $(GO) test -count=1
ifneq ($(shell id -u),0)
TEST += -skip AsRoot
endif

.PHONY: build demo test test-full test-race test-arm64 test-packages fuzz lint generate soak bench-codes bench-memory bench-fs bench-scale clean

build:
	CGO_ENABLED=0 $(GO) build -trimpath -o sxfs ./cmd/sxfs

demo: build
	docs/demo.sh ./sxfs

test: test-packages
	$(TEST) ./...
	$(TEST) -tags purego ./asm/... ./codes/...
	@[ "$$(id -u)" = 0 ] || echo "The tests named TestAsRoot... were left out: they need root."

# The drill on all of Go's source tree, and the tests of space at full size.
test-full: test-packages
	$(TEST) -timeout 60m -run 'Drill|Space|CopiesShare' ./integration -full

# The race detector needs a C compiler. The simulator runs no goroutines for it to watch.
test-race: TEST_PROGRAMS += gcc:gcc
test-race: test-packages
	CGO_ENABLED=1 $(TEST) -race $$($(GO) list ./... | grep -v -e /integration -e /simulator)
	CGO_ENABLED=1 $(TEST) -run 'Drill/scode-4|Kill.*/scode|ScrubRepairsFlipped|Background|Stopping|Unmount|DiskIsFrozen|WhileBadger' ./integration -race-server

# The NEON kernels and the codes on them, under emulation.
test-arm64: TEST_PROGRAMS := qemu-aarch64:qemu-user
test-arm64: test-packages
	GOARCH=arm64 $(GO) vet ./asm/... ./codes/...
	GOARCH=arm64 CGO_ENABLED=0 $(TEST) -exec qemu-aarch64 ./asm/... ./codes/...

# Each fuzz test in turn. Their seeds run with the other tests.
FUZZ_TIME ?= 2m
FUZZ_WORKERS ?= 1
fuzz:
	@grep -ro '^func Fuzz\w*' --include=fuzz_test.go . | sort | while IFS=': ' read -r file _ name; do \
		echo "$$name in $${file%/*}"; \
		$(GO) test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZ_TIME) -fuzzminimizetime 5s -parallel $(FUZZ_WORKERS) $${file%/*} || exit 1; \
	done

test-packages:
	@missing=; \
	for pair in $(TEST_PROGRAMS); do \
		command -v "$${pair%:*}" >/dev/null || missing="$$missing $${pair#*:}"; \
	done; \
	case "$$missing" in *gcc*) missing="$$missing libc6-dev";; esac; \
	if [ -z "$$missing" ]; then \
		exit 0; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$missing; \
	else \
		echo "The tests need these Debian packages:$$missing" >&2; exit 1; \
	fi

lint: $(LINTER)
	@unformatted=$$(gofmt -l .) && [ -z "$$unformatted" ] || { echo "Not formatted:" $$unformatted >&2; exit 1; }
	for module in $(MODULES); do \
		(cd $$module && $(GO) vet ./... && $(LINTER) run --config $(CURDIR)/.golangci.yml ./...) || exit 1; \
	done
	$(GO) vet -tags purego ./asm/... ./codes/...
	@sums() { find asm codes -type f -exec cksum {} + | sort; }; \
	before=$$(sums) && $(GO) generate ./asm/... && [ "$$before" = "$$(sums)" ] || \
		{ echo "The generated files were not current." >&2; exit 1; }

$(LINTER):
	GOBIN=$(@D) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)
	mv $(@D)/golangci-lint $@

generate:
	$(GO) generate ./asm/...

# The simulator, until it has cut the power this often.
CUTS ?= 100000
soak:
	$(TEST) -timeout 0 -v -run Seeds ./fs/internal/simulator -cuts $(CUTS)

# ISA-L is called through cgo, and only from here.
bench-codes: TEST_PROGRAMS := gcc:gcc $(if $(wildcard /usr/include/isa-l.h),,isa-l.h:libisal-dev)
bench-codes: test-packages
	cd codes/bench && CGO_ENABLED=1 $(GO) run -tags isal . $(BENCH_FLAGS)

bench-memory:
	$(TEST) -timeout 60m -run '^$$' -bench Memory -benchtime 1x ./integration

# Needs root. For its flags: make bench-fs BENCHFLAGS=-h
bench-fs: TEST_PROGRAMS := fusermount3:fuse3 losetup:mount fio:fio mkfs.btrfs:btrfs-progs zfs-fuse:zfs-fuse
bench-fs: build test-packages
	$(GO) build -o bin/fsbench ./integration/fsbench
	bin/fsbench -sxfs ./sxfs $(BENCHFLAGS)

bench-scale:
	$(TEST) -timeout 60m -run '^$$' -bench Scale -benchtime 1x ./raid $(BENCHFLAGS)

clean:
	rm -rf sxfs bin
