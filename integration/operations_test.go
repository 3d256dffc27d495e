package integration

import (
	"io/fs"
	"os"
	"syscall"
	"testing"
	"time"
)

// operations is a script that runs in an empty directory.
const operations = `
mkdir -p a/b/c gone many
echo hello >a/plain
: >a/empty
seq 200000 >a/overwritten
printf middle | dd of=a/overwritten bs=1 seek=5000 conv=notrunc
echo tail >>a/overwritten
seq 100000 >a/regrown
truncate -s 1000 a/regrown
truncate -s 300000 a/regrown
printf end | dd of=a/sparse bs=1M seek=20
ln a/plain a/b/hard
ln -s ../plain a/b/soft
ln -s nowhere a/dangling
mkfifo a/pipe
echo old >a/replaced
echo new >a/replacement
mv a/replacement a/replaced
mv a/b moved
rmdir gone
chmod 0604 a/plain
chmod 1750 moved
echo unlinked >a/open
exec 3<a/open
rm a/open
cat <&3 >a/rescued
for i in $(seq 500); do echo "$i" >"many/file $i"; done
rm many/*7
echo names >'a/späce, colon: 日本語'
`

func TestFileOperationsMatchAPlainDirectory(t *testing.T) {
	t.Parallel()
	for _, options := range []string{"rw", "writeback"} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 6)
			a.mount("-o", options)
			model := a.mkdir("model")
			for _, dir := range []string{model, a.point} {
				a.must("sh", "-ec", `cd "$0"`+operations, dir)
			}
			want := describeTree(t, model, contents)
			wantSameTree(t, describeTree(t, a.point, contents), want)
			a.remount()
			wantSameTree(t, describeTree(t, a.point, contents), want)
			a.unmount()
			a.remove(a.path("index"))
			a.mount()
			wantSameTree(t, describeTree(t, a.point, contents), want)
		})
	}
}

func TestAsRootOwnersAndTimesLast(t *testing.T) {
	needRoot(t)
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	path, when := a.file("file"), time.Date(2001, 2, 3, 4, 5, 6, 7, time.UTC)
	writeFile(t, path, "secret")
	check(t, os.Chown(path, 12, 34))
	check(t, os.Chmod(path, fs.ModeSetgid|0o640))
	check(t, os.Chtimes(path, when, when))
	a.remount()

	info, err := os.Stat(path)
	check(t, err)
	stat := info.Sys().(*syscall.Stat_t)
	if stat.Uid != 12 || stat.Gid != 34 || info.Mode() != fs.ModeSetgid|0o640 || !info.ModTime().Equal(when) {
		t.Errorf("the file is %d:%d %v %v", stat.Uid, stat.Gid, info.Mode(), info.ModTime())
	}
	a.as(12).must("cat", path)
	a.as(nobody).run("cat", path).exits(1).complains("Permission denied")
}
