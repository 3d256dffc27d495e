version: "2"

run:
  tests: true
  build-tags: [guest, samba]
  allow-parallel-runners: true

linters:
  default: standard # errcheck, govet, ineffassign, staticcheck, unused
  enable:
    - copyloopvar
    - durationcheck
    - errorlint
    - nilnesserr
    - nolintlint
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        # Messages and progress: there is nowhere else to report their failure.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # A test may close on its way out what it has already checked.
      - path: _test\.go$
        linters: [errcheck]
        source: defer .*\.Close\(\)
      # The core refuses a call with a bare errno. A wrapped one came from a disk,
      # and must not be taken for a refusal.
      - path: (^|/)fs/internal/
        linters: [errorlint]
        source: syscall\.E
      # Sockets, pipes, process handles and O_PATH descriptors hold nothing that a close could lose.
      - path: (^|/)(cmd/sxfs/internal/daemon/daemon|fs/(admin|client|fusermount|internal/pagecache/\w+))\.go$
        linters: [errcheck]
        text: Close

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
