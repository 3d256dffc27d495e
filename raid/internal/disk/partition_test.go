package disk_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"sxfs/raid/internal/disk"
)

const (
	partitionStart = 24 << 10
	// deviceSize has room for two copies of a label, and does not end at a block.
	deviceSize = inBlocks + 3*512
	inBlocks   = 40 * mib
)

// A member is a loop device that was claimed, and has something like a label in each copy's slot.
type member struct {
	t             *testing.T
	image, device string
	size          int64
}

func labelBlock() []byte {
	p := noise(1, block)
	copy(p, disk.LabelMagic)
	return p
}

func newMember(t *testing.T, options ...string) *member {
	t.Helper()
	m := &member{t: t, image: sparseFile(t, scratch(t)+"/image", deviceSize)}
	m.device = attach(t, m.image, append(options, "--partscan")...)
	m.claim(disk.ClaimOptions{}, labelBlock())
	return m
}

func (m *member) claim(options disk.ClaimOptions, label []byte) {
	m.t.Helper()
	c, err := disk.Claim([]string{m.device}, options)
	must(m.t, err)
	d := c.Disks[0]
	m.size = spaceOf(m.t, d).Size
	must(m.t, errors.Join(c.Prepare(), d.Write(label, 0), d.Write(label, 32*slot), d.Sync()))
	if size := spaceOf(m.t, d).Size; size != m.size || len(c.Warnings) > 0 {
		m.t.Errorf("a disk that was to have %d bytes has %d, with the warnings %q", m.size, size, c.Warnings)
	}
	must(m.t, d.Close())
}

// use opens the disk under a name, expects its size and a label, and writes to its last block.
func (m *member) use(path string) {
	m.t.Helper()
	d := open(m.t, path)
	if size := spaceOf(m.t, d).Size; size != m.size {
		m.t.Errorf("%s has %d bytes, want %d", path, size, m.size)
	}
	wantBytes(m.t, d, 32*slot, labelBlock())
	must(m.t, errors.Join(d.Write(noise(2, block), m.size-block), d.Sync(), d.Close()))
}

func (m *member) partition() string {
	return otherNode(m.t, filepath.Base(m.device)+"p1", mount(m.t, "tmpfs", "tmpfs", ""))
}

// table returns sfdisk's view of the table, which must draw no complaint.
func (m *member) table() string {
	m.t.Helper()
	verdict, err := exec.Command("sfdisk", "--verify", m.device).CombinedOutput()
	if err != nil || !strings.HasPrefix(string(verdict), m.device+":\nNo errors detected.") {
		m.t.Fatalf("sfdisk finds fault: %v\n%s", err, verdict)
	}
	return run(m.t, "sfdisk", "--dump", m.device)
}

func (m *member) wantBlank() {
	m.t.Helper()
	partitions, err := filepath.Glob("/sys/class/block/" + filepath.Base(m.device) + "p*")
	if left := run(m.t, "wipefs", "--no-act", m.device); left != "" || len(partitions) > 0 || err != nil {
		m.t.Errorf("the device has the partitions %q (%v), and the signatures:\n%s", partitions, err, left)
	}
}

// ends returns the bytes in which the tables lie.
func (m *member) ends() string {
	return run(m.t, "sh", "-c", `head -c 32K "$0"; tail -c 32K "$0"`, m.image)
}

func (m *member) resize(size int64) {
	must(m.t, os.Truncate(m.image, size))
	run(m.t, "losetup", "--set-capacity", m.device)
}

func (m *member) sfdisk(script string, options ...string) {
	run(m.t, "sh", append([]string{"-c", `echo "$0" | sfdisk --force --no-reread --no-tell-kernel "$@"`, script, m.device}, options...)...)
}

func zeros(n int) string { return string(make([]byte, n)) }

func eachSectorSize(t *testing.T, test func(t *testing.T, m *member)) {
	for _, sector := range []string{"512", "4096"} {
		t.Run(sector, func(t *testing.T) {
			t.Parallel()
			m := newMember(t, "--sector-size="+sector)
			if sector == "4096" {
				m.resize(inBlocks) // sfdisk cannot read a device that ends within a sector
			}
			test(t, m)
		})
	}
}

func TestAsRootAWholeDeviceGetsAPartition(t *testing.T) {
	t.Parallel()
	eachSectorSize(t, func(t *testing.T, m *member) {
		const entry = "type=CACE5953-C1E6-4142-9A1B-C52D7C08DE70"
		table, partition := m.table(), m.partition()
		if !strings.Contains(table, entry) || !strings.Contains(table, `name="sxfs"`) || strings.Count(table, "start=") != 1 {
			t.Errorf("the table is:\n%s", table)
		}
		if kind := run(t, "blkid", "-p", "-o", "value", "-s", "PTTYPE", m.device); kind != "gpt" {
			t.Errorf("blkid finds %q", kind)
		}
		for _, names := range [][2]string{{m.device, partition}, {partition, m.device}} {
			m.use(names[0])
			held := open(t, names[0])
			_, err := os.OpenFile(names[1], os.O_RDONLY|os.O_EXCL, 0)
			wantError(t, err, syscall.EBUSY)
			must(t, held.Close())
		}
		whole, _ := disk.WholeDevice(m.device)
		if device, isPartition := disk.WholeDevice(partition); device != whole || !isPartition {
			t.Errorf("the partition is on device %d, want %d", device, whole)
		}
		m.use(m.image) // as a copy made by ddrescue would be
		if after := m.table(); after != table {
			t.Errorf("the table has become:\n%s", after)
		}
	})
}

func TestAsRootOtherDisksGetNoPartition(t *testing.T) {
	t.Parallel()
	_, partition, _ := partitioned(t, newImage(t))
	for path, size := range map[string]int64{newImage(t): imageSize, partition: imageSize / 2} {
		c := claim(t, disk.ClaimOptions{}, path)
		must(t, c.Prepare())
		if found := run(t, "wipefs", "--no-act", path); found != "" || spaceOf(t, c.Disks[0]).Size != size {
			t.Errorf("%s has %d bytes and the signatures %q", path, spaceOf(t, c.Disks[0]).Size, found)
		}
	}
}

func TestAsRootAnOlderMemberStaysAsItIs(t *testing.T) {
	t.Parallel()
	m := newMember(t)
	// The first release would wipe both ends, and leave the partition's later labels.
	patch(t, m.device, 0, zeros(mib))
	patch(t, m.device, deviceSize-mib, zeros(mib))
	run(t, "delpart", m.device, "1")
	patch(t, m.device, 32*slot, string(labelBlock()))
	m.size = inBlocks
	m.use(m.device) // without its first label
	patch(t, m.device, 0, string(labelBlock()))
	m.use(m.device)
	m.wantBlank()

	m.claim(disk.ClaimOptions{Force: true}, noise(3, block))
	wantBytes(t, open(t, m.device), 32*slot-partitionStart, disk.Buffer(block)) // where a label was
}

func TestAsRootADamagedTableIsMendedByTheNextWrite(t *testing.T) {
	t.Parallel()
	eachSectorSize(t, func(t *testing.T, m *member) {
		sound := m.table()
		for _, damage := range []struct{ offset, length int }{
			{510, 2}, {512, 2 * block}, {2*block + 100, 1}, {0, mib}, {inBlocks - block, block},
		} {
			patch(t, m.device, int64(damage.offset), strings.Repeat("x", damage.length))
			before := m.ends()
			d := open(t, m.device)
			wantBytes(t, d, 32*slot, labelBlock())
			if spaceOf(t, d); m.ends() != before {
				t.Error("looking at the disk has changed it")
			}
			must(t, d.Close())
			m.use(m.device)
			if mended := m.table(); mended != sound {
				t.Errorf("after the damage %+v the table is:\n%s", damage, mended)
			}
		}
		run(t, "wipefs", "--all", "--force", m.device)
		m.use(m.device)
		m.table()
	})
}

func TestAsRootAnEnclosureMayChangeTheSectorSize(t *testing.T) {
	t.Parallel()
	m := newMember(t)
	m.resize(inBlocks)
	for _, sector := range []string{"4096", "512"} {
		run(t, "losetup", "--sector-size", sector, m.device)
		m.use(m.device)
		if table := m.table(); !strings.Contains(table, "sector-size: "+sector) {
			t.Errorf("the table is:\n%s", table)
		}
	}
}

func TestAsRootThePartitionGrowsWithItsDevice(t *testing.T) {
	t.Parallel()
	eachSectorSize(t, func(t *testing.T, m *member) {
		d := open(t, m.device)
		m.resize(inBlocks + 8*mib)
		m.size += 8 * mib
		spaceOf(t, d)
		must(t, errors.Join(d.Discard(m.size-9*mib, 9*mib), d.Close()))
		m.table()
		m.use(m.partition())

		m.resize(inBlocks + 16*mib) // while it is closed
		m.size += 8 * mib
		m.use(m.device)
		m.table()
		m.use(m.partition())
	})
}

func TestAsRootAnotherPartitionIsLeftAlone(t *testing.T) {
	t.Parallel()
	m := newMember(t)
	d := open(t, m.device)
	m.resize(2 * deviceSize)
	spaceOf(t, d)
	m.sfdisk("start=50MiB", "--append")
	table := m.table()
	wantError(t, d.Write(noise(1, block), 50*mib), syscall.EINVAL)
	must(t, errors.Join(disk.Erase(d), d.Close()))
	m.use(m.device)
	if after := m.table(); after != table {
		t.Errorf("the table has become:\n%s", after)
	}
	_, err := disk.Claim([]string{m.device}, disk.ClaimOptions{})
	wantError(t, err, nil, "GPT", "--force")
}

func TestAsRootANewTableHidesTheOldPartition(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"gpt", "dos"} {
		m := newMember(t)
		m.sfdisk(fmt.Sprintf("label: %s\nstart=1MiB", kind))
		d := open(t, m.device)
		if size := spaceOf(t, d).Size; size != inBlocks {
			t.Errorf("under a new %s table, a disk of %d bytes is found", kind, size)
		}
		must(t, d.Close())

		run(t, "delpart", m.device, "1")
		run(t, "addpart", m.device, "3", "2048", "2048")
		m.claim(disk.ClaimOptions{Force: true}, labelBlock())
		m.use(m.partition())
	}
}

func TestAsRootAnUnfinishedClaimNeedsNoForce(t *testing.T) {
	t.Parallel()
	m := newMember(t)
	unlabelled := noise(3, block)
	m.claim(disk.ClaimOptions{Force: true}, unlabelled)
	m.claim(disk.ClaimOptions{}, unlabelled) // cut off before the labels
	patch(t, m.device, 512, zeros(block))
	m.claim(disk.ClaimOptions{}, unlabelled) // within the primary table
	patch(t, m.device, 0, zeros(partitionStart))
	patch(t, m.device, deviceSize-512, zeros(512))
	m.claim(disk.ClaimOptions{}, unlabelled) // before the backup's header

	run(t, "mkswap", m.partition())
	_, err := disk.Claim([]string{m.device}, disk.ClaimOptions{})
	wantError(t, err, nil, "swap", "--force")
}

func TestAsRootADeviceThatIsGivenUpIsBlank(t *testing.T) {
	t.Parallel()
	m := newMember(t)
	c := claim(t, disk.ClaimOptions{Force: true}, m.device)
	must(t, c.Abandon()) // before Prepare
	m.use(m.device)

	c = claim(t, disk.ClaimOptions{Force: true}, m.device)
	must(t, errors.Join(c.Prepare(), c.Disks[0].Write(labelBlock(), 32*slot), c.Disks[0].Close(), c.Abandon()))
	m.wantBlank()
	d := open(t, m.device)
	wantBytes(t, d, partitionStart+32*slot, disk.Buffer(block))
	must(t, d.Close())

	m.claim(disk.ClaimOptions{}, noise(3, block))
	d = open(t, m.device)
	must(t, errors.Join(disk.Erase(d), d.Close()))
	m.wantBlank()
}

func TestAsRootALostTableMayHaveListedAnotherPartition(t *testing.T) {
	t.Parallel()
	m := newMember(t)
	m.resize(2 * inBlocks)
	m.sfdisk("start=50MiB", "--append")
	for _, lost := range []bool{false, true} {
		if lost {
			run(t, "wipefs", "--all", "--force", m.device)
		}
		before, recorded := m.ends(), m.size/slot*slot
		d := open(t, m.device)
		if err := disk.Confine(d, recorded); (err != nil) != lost || !disk.MayBeShared(d) {
			t.Errorf("lost %t: Confine gives %v, and shared is %t", lost, err, disk.MayBeShared(d))
		}
		must(t, errors.Join(d.Write(noise(1, block), recorded-block), d.Sync()))
		wantError(t, d.Write(noise(1, block), 50*mib), syscall.EINVAL)
		if size := spaceOf(t, d).Size; size > m.size || m.ends() != before {
			t.Errorf("lost %t: the disk has %d bytes, or was given a table", lost, size)
		}
		must(t, d.Close())
	}
}
