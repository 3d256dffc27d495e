package disk_test

import (
	"bytes"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"sxfs/raid/internal/disk"
)

const label = "a label"

func isLabelled(d disk.Disk) (bool, error) {
	p := disk.Buffer(block)
	err := d.Read(p, 0)
	return bytes.HasPrefix(p, []byte(label)), err
}

// A bench is a directory in which to set up disks that Claim should refuse.
type bench struct {
	*testing.T
	root    string
	options disk.ClaimOptions
}

func newBench(t *testing.T) *bench {
	return &bench{t, scratch(t), disk.ClaimOptions{IsLabelled: isLabelled, MinSize: mib}}
}

func (b *bench) at(name string) string           { return b.root + "/" + name }
func (b *bench) dir(name string) string          { return mkdir(b.T, b.at(name)) }
func (b *bench) image(name string) string        { return sparseFile(b.T, b.at(name), imageSize) }
func (b *bench) link(target, name string) string { return symlink(b.T, target, b.at(name)) }

func (b *bench) with(members ...string) *bench {
	b.options.Members = members
	return b
}

// refuses checks that Claim refuses the last of paths for the given reason. Good
// disks go first, and must end up unchanged and unlocked.
func (b *bench) refuses(reason string, paths ...string) {
	b.Helper()
	good := []string{b.at("good new"), b.dir("good empty"), sparseFile(b.T, b.at("good image"), mib)}
	before := snapshot(b.T, b.root)
	_, err := disk.Claim(append(good, paths...), b.options)
	_, name := filepath.Split(paths[len(paths)-1])
	wantError(b.T, err, nil, reason, name)
	if after := snapshot(b.T, b.root); after != before {
		b.Errorf("Claim changed\n%sto\n%s", before, after)
	}
	must(b.T, claim(b.T, disk.ClaimOptions{}, good...).Abandon())
	must(b.T, os.Remove(good[1]))
}

func TestClaimRefusesEvenWithForce(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]func(*bench){
		"twice":               func(b *bench) { b.refuses("twice", b.dir("d"), b.at("d/")) },
		"twice, missing":      func(b *bench) { b.refuses("twice", b.at("d"), b.at("d/../d")) },
		"symlink":             func(b *bench) { b.refuses("same disk", b.dir("d"), b.link("d", "link")) },
		"symlink, missing":    func(b *bench) { b.refuses("same disk", b.at("d"), b.link(".", "link")+"/d") },
		"symlink to new disk": func(b *bench) { b.refuses("link to nothing", b.at("d"), b.link("d", "link")) },
		"dots after symlink": func(b *bench) {
			b.refuses("twice", b.dir("d")+"/new", b.link(b.dir("d/sub"), "link")+"/../new")
		},
		"hard link": func(b *bench) {
			must(b.T, os.Link(b.image("image"), b.at("other")))
			b.refuses("same disk", b.at("image"), b.at("other"))
		},
		"two nodes": func(b *bench) {
			device := attach(b.T, b.image("image"))
			b.refuses("same disk", device, otherNode(b.T, filepath.Base(device), b.root))
		},
		"inside":            func(b *bench) { b.refuses("is inside", b.dir("d"), b.dir("d/sub")) },
		"inside, missing":   func(b *bench) { b.refuses("is inside", b.at("d"), b.at("d/sub")) },
		"inside by symlink": func(b *bench) { b.refuses("is inside", b.dir("d"), b.link(b.image("d/image"), "link")) },
		"inside by loop":    func(b *bench) { b.refuses("is inside", b.dir("d"), attach(b.T, b.image("d/image"))) },
		"around":            func(b *bench) { b.refuses("contains", b.at("d/sub"), b.dir("d")) },
		"partition": func(b *bench) {
			whole, first, _ := partitioned(b.T, b.image("image"))
			b.refuses("is inside", whole, first)
		},
		"member":         func(b *bench) { b.with(b.dir("d")).refuses("already", b.link("d", "link")) },
		"inside member":  func(b *bench) { b.with(b.dir("d")).refuses("is inside", b.at("d/sub")) },
		"around member":  func(b *bench) { b.with(b.at("d/sub")).refuses("contains", b.dir("d")) },
		"no parent":      func(b *bench) { b.refuses("no directory", b.at("none/d")) },
		"file as parent": func(b *bench) { b.refuses("no directory", b.image("image")+"/d") },
		"empty path":     func(b *bench) { b.refuses("path is empty", b.at("d"), "") },
		"small image":    func(b *bench) { b.refuses("at least 1.0 MiB", sparseFile(b.T, b.at("image"), mib-1)) },
		"empty image":    func(b *bench) { b.refuses("too small", sparseFile(b.T, b.at("image"), 0)) },
		"small filesystem": func(b *bench) {
			small := mountAt(b.T, b.dir("small"), "tmpfs", "tmpfs", "size=512k")
			b.refuses("too small", small)
			b.refuses("too small", small+"/new")
		},
		"FIFO": func(b *bench) {
			must(b.T, syscall.Mkfifo(b.at("fifo"), 0o600))
			b.refuses("cannot be a disk", b.at("fifo"))
		},
		"foreign label": func(b *bench) {
			path := b.dir("d")
			b.link(b.image("precious"), "d/label")
			b.refuses("not a regular file", path)
		},
		"read-only device": func(b *bench) { b.refuses("read-only", attach(b.T, b.image("image"), "--read-only")) },
		"read-only filesystem": func(b *bench) {
			path := mountAt(b.T, b.dir("d"), "tmpfs", "tmpfs", "ro")
			b.refuses("read-only", path)
			b.refuses("read-only", path+"/new")
		},
		"attached image": func(b *bench) { b.refuses(attach(b.T, b.image("image")), b.at("image")) },
		"attached twice": func(b *bench) { b.refuses(attach(b.T, b.image("image")), attach(b.T, b.at("image"))) },
		"locked": func(b *bench) {
			open(b.T, directoryIn(b.T, b.root))
			b.refuses("in use", b.at("disk"))
		},
		"mounted": func(b *bench) {
			device := newDevice(b.T)
			run(b.T, "mkfs.ext4", "-q", device)
			mount(b.T, "ext4", device, "")
			b.refuses("unmount it", device)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.options.Force = true
			test(b)
		})
	}
}

func TestClaimRefusesFilesAndLabels(t *testing.T) {
	b := newBench(t)
	path := b.dir("d")
	b.image("d/.hidden")
	b.refuses(`not empty: it holds files such as ".hidden"`, path)

	patch(t, b.image("d/label"), 0, label)
	b.refuses("sxfs array", path)
	patch(t, b.image("image"), 0, label)
	b.refuses("sxfs array", b.at("image"))

	b.options.IsLabelled = func(d disk.Disk) (bool, error) {
		if labelled, err := isLabelled(d); !labelled {
			return false, err
		}
		return false, syscall.EIO
	}
	b.refuses(syscall.EIO.Error(), path)
}

func TestSignatures(t *testing.T) {
	const length = imageSize + 3*512 // the last sectors lie past the last whole block
	magic := func(offset int64, text string) func(*testing.T, string) {
		return func(t *testing.T, path string) { patch(t, path, offset, text) }
	}
	for _, c := range []struct {
		name   string
		format func(t *testing.T, path string)
	}{
		{"ext4", func(t *testing.T, path string) { run(t, "mkfs.ext4", "-q", path) }},
		{"swap", func(t *testing.T, path string) { run(t, "mkswap", path) }},
		{"XFS", magic(0, "XFSB")},
		{"btrfs", magic(0x10040, "_BHRfS_M")},
		{"NTFS", magic(3, "NTFS    ")},
		{"LVM", magic(512, "LABELONE")},
		{"LUKS", magic(0, "LUKS\xba\xbe")},
		{"LUKS", magic(4*mib, "SKUL\xba\xbe")},
		{"Linux RAID", magic(4096, "\xfc\x4e\x2b\xa9")},
		{"Linux RAID", magic(imageSize-8192, "\xfc\x4e\x2b\xa9")},
		{"Linux RAID", magic(imageSize-65536, "\xfc\x4e\x2b\xa9")},
		{"ZFS", magic(imageSize-5*1024, "\x0c\xb1\xba\x00")},
		{"GPT", magic(length-512, "EFI PART")},
		{"MBR", magic(510, "\x55\xaa")},
	} {
		for _, kind := range []string{"image", "device"} {
			t.Run(c.name+" "+kind, func(t *testing.T) {
				t.Parallel()
				b := newBench(t)
				path := sparseFile(t, b.at("image"), length)
				c.format(t, path)
				if kind == "device" {
					path = attach(t, path)
				}
				b.refuses(c.name, path)

				forced := claim(t, disk.ClaimOptions{Force: true}, path)
				must(t, forced.Prepare())
				must(t, forced.Abandon())
				claim(t, b.options, path)
				if left := run(t, "wipefs", "--no-act", b.at("image")); left != "" {
					t.Errorf("Prepare left signatures:\n%s", left)
				}
			})
		}
	}
}
