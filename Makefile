GO ?= go

PREFIX ?= /usr/local
# Only some shells expand the tilde of PREFIX=~/.local.
override PREFIX := $(patsubst ~%,$(HOME)%,$(PREFIX))
override DESTDIR := $(patsubst ~%,$(HOME)%,$(DESTDIR))
# mount(8) looks for its helpers in /sbin alone, and fish does not look under /usr/local.
SBINDIR ?= $(if $(filter /usr/local,$(PREFIX)),/sbin,$(PREFIX)/sbin)
FISHDIR ?= $(if $(filter /usr/local,$(PREFIX)),/etc/fish/completions,$(PREFIX)/share/fish/vendor_completions.d)
DIST := cmd/sxfs/dist
MAN := bin
MANUALS = $(MAN)/sxfs.8 $(MAN)/sxfs-operating.7
BUILD := CGO_ENABLED=0 $(GO) build -trimpath -buildvcs=auto

LINTER_VERSION := v2.15.0
LINTER := $(CURDIR)/bin/golangci-lint-$(LINTER_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF := $(CURDIR)/bin/apidiff-$(APIDIFF_VERSION)

# The commit whose exported names must keep working.
RELEASE := a8234c3e0f36367af1141b9e35575505cb2e4a63

# Generators and benchmark peers are modules of their own.
MODULES = $(dir $(shell find . -name go.mod))

# The programs that the tests run, each with its Debian package.
TEST_PROGRAMS := fusermount3:fuse3 losetup:mount mkfs.ext4:e2fsprogs sfdisk:fdisk \
	git:git sqlite3:sqlite3 rsync:rsync setfacl:acl setfattr:attr script:bsdutils \
	nbdkit:nbdkit nbdfuse:libnbd-bin
export PATH := $(PATH):/usr/sbin:/sbin

# The test cache cannot see the binary that the integration tests build.
TEST := $(GO) test -count=1
ifneq ($(shell id -u),0)
TEST += -skip AsRoot
endif

.PHONY: all build install uninstall deb demo test test-full test-race test-arm64 test-guest test-boot test-samba test-packages fuzz lint compat generate soak bench-codes bench-memory bench-fs bench-disks bench-scale clean

all: build $(MANUALS)

build:
	$(BUILD) -o sxfs ./cmd/sxfs

# After make, installing builds nothing, so root needs no Go.
sxfs: go.mod $(shell find . -name '*.go' -o -name '*.s')
	$(BUILD) -o $@ ./cmd/sxfs

$(MAN)/sxfs.8: docs/commands.md $(DIST)/manual.sh
	@mkdir -p $(@D)
	GO="$(GO)" $(DIST)/manual.sh $< sxfs 8 "one filesystem over many disks, which survives losing some of them" >$@

$(MAN)/sxfs-operating.7: docs/operating.md $(DIST)/manual.sh
	@mkdir -p $(@D)
	GO="$(GO)" $(DIST)/manual.sh $< sxfs-operating 7 "looking after an sxfs array" >$@

.DELETE_ON_ERROR:

BINARY := sxfs
ROOT = $(DESTDIR)$(PREFIX)
ZSH_FUNCTIONS := site-functions
# Each file that is copied as it is, and where to under share/.
SHARED = $(MAN)/sxfs.8:man/man8/sxfs.8 $(MAN)/sxfs-operating.7:man/man7/sxfs-operating.7 \
	$(DIST)/sxfs.bash:bash-completion/completions/sxfs $(DIST)/sxfs.zsh:zsh/$(ZSH_FUNCTIONS)/_sxfs \
	$(foreach page,README.md $(wildcard docs/*.md docs/*.yml),$(page):doc/sxfs/$(page))
HELPERS := mount.fuse.sxfs mount.sxfs

install: $(BINARY) $(MANUALS)
	install -D -m 755 $(BINARY) "$(ROOT)/bin/sxfs"
	@for pair in $(SHARED); do install -D -m 644 "$${pair%:*}" "$(ROOT)/share/$${pair#*:}" || exit 1; done
	@install -D -m 644 $(DIST)/sxfs.fish "$(DESTDIR)$(FISHDIR)/sxfs.fish"
	@sed 's|@BINDIR@|$(PREFIX)/bin|' $(DIST)/sxfs@.service | install -D -m 644 /dev/stdin "$(ROOT)/lib/systemd/system/sxfs@.service"
	@mkdir -p "$(DESTDIR)$(SBINDIR)"
	@for helper in $(HELPERS); do \
		ln -sf "$(PREFIX)/bin/sxfs" "$(DESTDIR)$(SBINDIR)/$$helper" && ln -sf sxfs.8 "$(ROOT)/share/man/man8/$$helper.8" || exit 1; \
	done

uninstall:
	rm -f "$(ROOT)/bin/sxfs" "$(ROOT)/lib/systemd/system/sxfs@.service" "$(DESTDIR)$(FISHDIR)/sxfs.fish"
	@for pair in $(SHARED); do rm -f "$(ROOT)/share/$${pair#*:}" || exit 1; done
	@for dir in docs ""; do [ ! -d "$(ROOT)/share/doc/sxfs/$$dir" ] || rmdir "$(ROOT)/share/doc/sxfs/$$dir" || exit 1; done
	@for helper in $(HELPERS); do rm -f "$(DESTDIR)$(SBINDIR)/$$helper" "$(ROOT)/share/man/man8/$$helper.8" || exit 1; done

# Packages go to bin/, and their versions sort by the time of the commit.
ARCHS ?= amd64 arm64
DEB_VERSION ?= $(shell TZ=UTC git log -1 --date=format-local:%Y%m%d.%H%M%S --format=0~git%cd.%h)
deb: $(MANUALS)
	@set -e; umask 022; for arch in $(ARCHS); do \
		root=bin/deb-$$arch; rm -rf $$root; \
		GOARCH=$$arch $(BUILD) -ldflags=-s -o bin/sxfs-$$arch ./cmd/sxfs; \
		$(MAKE) -s install BINARY=bin/sxfs-$$arch DESTDIR=$$root PREFIX=/usr SBINDIR=/usr/sbin ZSH_FUNCTIONS=vendor-completions; \
		for page in $$root/usr/share/man/*/*; do \
			if [ -L $$page ]; then ln -s $$(readlink $$page).gz $$page.gz; rm $$page; else gzip -9n $$page; fi; \
		done; \
		mkdir $$root/DEBIAN; \
		sed "s/@VERSION@/$(DEB_VERSION)/; s/@ARCH@/$$arch/; s/@SIZE@/$$(du -sk $$root | cut -f1)/" $(DIST)/control >$$root/DEBIAN/control; \
		dpkg-deb --root-owner-group -Zgzip --build $$root bin; rm -rf $$root; \
	done

demo: build
	docs/demo.sh ./sxfs

# Tests of real mounts mostly wait, so more of them run at once than a small machine has cores.
test: test-packages
	$(TEST) -timeout 30m -parallel 4 ./...
	$(TEST) -tags purego ./asm/... ./codes/...
	@[ "$$(id -u)" = 0 ] || echo "The tests named TestAsRoot... were left out: they need root."

# The drill on all of Go's source tree, the tests of space at full size, and the broadest tests with each feature by itself.
test-full: test-packages
	$(TEST) -timeout 60m -run 'Drill|Space|CopiesShare|WithFeatures' ./integration -full

# The race detector needs a C compiler. The simulator runs no goroutines for it to watch, and neither
# do these packages, nor the tests of the package raid, but for those that keep an index.
SEQUENTIAL := /asm /codes/internal /label /stripe /fs/internal/core
RACED_MOUNTS := Drill$$/scode-4|KillKeepsWhat.*/scode|ScrubRepairsFlipped/scode|Background|Stopping|UnmountW|DiskIsFrozen|WhileBadger|Stress|BytesThatAreLost
test-race: TEST_PROGRAMS += gcc:gcc
test-race: test-packages
	CGO_ENABLED=1 $(TEST) -race $$($(GO) list ./... | grep -v -e /integration -e /simulator -e '/raid$$' $(addprefix -e ,$(SEQUENTIAL)))
	CGO_ENABLED=1 $(TEST) -race -run 'Mark|Index|Summary|Crash|CleanMount|JournaledAgain' ./raid
	CGO_ENABLED=1 $(TEST) -run '$(RACED_MOUNTS)' ./integration -race-server

# The NEON kernels and the codes on them, under emulation.
test-arm64: TEST_PROGRAMS := qemu-aarch64:qemu-user
test-arm64: test-packages
	GOARCH=arm64 $(GO) vet ./asm/... ./codes/...
	GOARCH=arm64 CGO_ENABLED=0 $(TEST) -exec qemu-aarch64 ./asm/... ./codes/...

# Debian's stock kernel under QEMU, for what this machine's cannot show. Needs root, on amd64.
GUEST_TESTS := Drill$$/scode-4|DrillOnLoop|Mapped|Hole|Sparse|[Ss]ynchronous|Unmount[^e]|Stopping|KilledServer|InReach|BindMounts|Handles|NFS|UsualPlaces|KernelsPages|DeletedSnapshotAreStale|SnapshotRefuses
test-guest: TEST_PROGRAMS += qemu-system-x86_64:qemu-system-x86 modprobe:kmod cpio:cpio mkfs.xfs:xfsprogs
test-guest: build test-packages
	$(GO) test -c -tags guest -o bin/guest.test ./integration
	cd integration && ./guest.sh ../bin/guest.test -sxfs $(CURDIR)/sxfs -test.v -test.run '$(GUEST_TESTS)'
	cd integration && ../bin/guest.test -sxfs $(CURDIR)/sxfs -test.v -test.run AKilledGuest

# Boots and shuts down a container with a real systemd. Needs root.
test-boot: TEST_PROGRAMS := systemd-nspawn:systemd-container chattr:e2fsprogs
test-boot: all test-packages
	integration/boot.sh

# Samba's Previous Versions, with a server on loopback. Needs root.
test-samba: TEST_PROGRAMS := fusermount3:fuse3 smbd:samba smbclient:smbclient $(if $(wildcard /usr/lib/*/samba/vfs/shadow_copy2.so),,shadow_copy2:samba-vfs-modules)
test-samba: test-packages
	$(TEST) -tags samba -run Samba ./integration

# Each fuzz test in turn. Their seeds run with the other tests.
FUZZ_TIME ?= 2m
FUZZ_WORKERS ?= 1
fuzz:
	@grep -ro '^func Fuzz\w*' --include='*_test.go' . | sort | while IFS=': ' read -r file _ name; do \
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

lint: $(LINTER) compat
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

compat: TEST_PROGRAMS := fusermount3:fuse3 git:git
compat: $(APIDIFF) test-packages
	GO="$(GO)" integration/compat.sh $(RELEASE) $(APIDIFF)

$(APIDIFF):
	GOBIN=$(@D) $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv $(@D)/apidiff $@

generate:
	$(GO) generate ./asm/...

# The simulator, until it has cut the power this often.
CUTS ?= 1000000
soak:
	$(TEST) -timeout 0 -v -run Seeds ./fs/internal/simulator -cuts $(CUTS)

# ISA-L is called through cgo, and only from here.
bench-codes: TEST_PROGRAMS := gcc:gcc $(if $(wildcard /usr/include/isa-l.h),,isa-l.h:libisal-dev)
bench-codes: test-packages
	cd codes/bench && CGO_ENABLED=1 $(GO) run -tags isal . $(BENCHFLAGS)

bench-memory:
	$(TEST) -timeout 60m -run '^$$' -bench Memory -benchtime 1x ./integration

# Needs root. For its flags: make bench-fs BENCHFLAGS=-h
bench-fs: TEST_PROGRAMS := fusermount3:fuse3 losetup:mount fio:fio mkfs.btrfs:btrfs-progs zfs-fuse:zfs-fuse
bench-fs: build test-packages
	$(GO) build -o bin/ ./integration/fsbench ./integration/spindles
	bin/fsbench -sxfs ./sxfs -spindles bin/spindles -part peers,degraded,jobs,writers,files,features,room,snapshots $(BENCHFLAGS)

# The same program, on a model of rotating disks. Needs root, and 8 GiB of memory.
bench-disks: TEST_PROGRAMS := fusermount3:fuse3 losetup:mount fio:fio mkfs.btrfs:btrfs-progs mkfs.ext4:e2fsprogs \
	nbdkit:nbdkit nbdfuse:libnbd-bin
bench-disks: build test-packages
	$(GO) build -o bin/ ./integration/fsbench ./integration/spindles
	bin/fsbench -sxfs ./sxfs -spindles bin/spindles -part rotating,aged,links,rotating-features $(BENCHFLAGS)

bench-scale:
	$(TEST) -timeout 60m -run '^$$' -bench Scale -benchtime 1x ./raid $(BENCHFLAGS)

clean:
	rm -rf sxfs bin
