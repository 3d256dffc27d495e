package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// runsAndSurvives runs one script on a healthy array, and another after a remount
// without two of its disks. Both have a copy of some Go source in $SOURCE.
func runsAndSurvives(t *testing.T, healthy, degraded string) result {
	t.Parallel()
	a := newArray(t, 6)
	a.must("cp", "-rL", "--no-preserve=mode", filepath.Join(a.must("go", "env", "GOROOT"), "src/encoding"), "source")
	a.env = append(a.env, "SOURCE="+a.path("source"), "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_CONFIG_NOSYSTEM=1")
	a.mount()
	a.script(a.shell, healthy).exits(0)
	a.unmount()
	a.remove(a.disks[1], a.disks[4], a.path("index"))
	a.mount()
	return a.script(a.shell, degraded).exits(0)
}

func TestGit(t *testing.T) {
	runsAndSurvives(t, `
		git init -qb main repo; cd repo
		git config user.name Test; git config user.email test@example.com
		cp -r "$SOURCE"/. .; git add .; git commit -qm first
		git checkout -qb side; git mv json moved; echo more >>hex/hex.go; git commit -qam second
		git checkout -q main; git rm -qr xml; git commit -qm third
		git merge -q --no-edit side; git gc -q`, `
		test -z "$(git -C repo status --porcelain)"
		git clone -q repo clone; cd clone; git fsck --strict
		git rev-list --count HEAD | sed 's/$/ commits/'
		git checkout -q HEAD~2; diff -r -x .git . "$SOURCE"`,
	).prints("4 commits")
}

func TestSQLite(t *testing.T) {
	// Two processes write at once, so each needs the other's locks to hold.
	const writers = `
		sqlite3 db 'pragma journal_mode = %s; create table if not exists t (id integer primary key, v blob)'
		write() {
			for i in $(seq 20); do
				echo 'insert into t (v) select randomblob(3000) from generate_series(1, 25);'
			done | sqlite3 -bail -cmd '.timeout 120000' -cmd 'pragma mmap_size = 100000000' db
		}
		write & write; wait $!
	`
	for _, journal := range []string{"delete", "wal"} {
		t.Run(journal, func(t *testing.T) {
			script := fmt.Sprintf(writers, journal)
			runsAndSurvives(t, script, script+`
				sqlite3 db "delete from t where id % 2; vacuum; pragma integrity_check; select count(*) || ' rows' from t"`,
			).prints("ok\n1000 rows")
		})
	}
}

// oddities adds to $SOURCE what a careless copy would lose.
const oddities = `(
	cd "$SOURCE"
	ln hex/hex.go hard; ln -s hex/hex.go soft; mkfifo pipe
	printf end | dd of=sparse bs=1M seek=9
	setfacl -m u:1001:r,d:u:1001:rw hex; chmod 2750 csv; touch -d '1999-12-31 23:59:59.123456789' pem/pem.go
)
`

// sameAsSource fails if rsync would change anything in the directory copy.
const sameAsSource = `
	changes=$(rsync -aHAXcni --modify-window=-1 --delete "$SOURCE"/ copy); echo "$changes"; test -z "$changes"
	test "$(du -k copy/sparse | cut -f 1)" -lt 100
`

func TestRsync(t *testing.T) {
	runsAndSurvives(t, oddities+`rsync -aHAXS --modify-window=-1 "$SOURCE"/ copy`, sameAsSource+`
		rm -r "$SOURCE"/xml; sed -i s/json/JSON/ "$SOURCE"/json/*.go
		rsync -aHAX --modify-window=-1 --inplace --no-whole-file --delete "$SOURCE"/ copy`+sameAsSource)
}

func TestTar(t *testing.T) {
	runsAndSurvives(t, oddities+`
		tar -C "$SOURCE" --format=posix --acls -Scf archive.tar .
		mkdir copy; tar -C copy --acls -xpf archive.tar`, `
		tar -C copy -df archive.tar; diff -r -x pipe "$SOURCE" copy
		getfacl -n copy/hex; stat -c '%n: %b blocks' copy/sparse`,
	).prints("default:user:1001:rw-", "copy/sparse: 1 blocks")
}

func TestGoBuild(t *testing.T) {
	const build = `
		export GOTMPDIR="$PWD/tmp" GOFLAGS=-buildvcs=false CGO_ENABLED=0
		cd module; go build -o program .; ./program
	`
	runsAndSurvives(t, `
		mkdir -p tmp module/hex; cp "$SOURCE"/hex/hex.go module/hex
		printf 'module example\ngo 1.26\n' >module/go.mod
		cat >module/main.go <<-END
			package main
			import ("example/hex"; "os")
			func main() { os.Stdout.WriteString(hex.EncodeToString([]byte("one"))) }
		END`+build, `
		module/program; sed -i s/one/two/ module/main.go`+build,
	).prints("6f6e65" + "74776f")
}
