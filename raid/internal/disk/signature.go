package disk

// edgeSize is how much of each end of a disk can hold a signature. The farthest
// in is the last spare header of LUKS2.
const edgeSize = 4<<20 + BlockSize

// A signature is bytes by which other software knows its disks.
type signature struct {
	name    string
	magic   string
	offsets []int64
}

// signatures lists what a disk of the given length may hold. Containers come
// before filesystems, which can show through them, and the boot sector that many
// formats share comes last.
func signatures(length int64) []signature {
	at := func(offsets ...int64) []int64 { return offsets }
	const kib = 1 << 10
	md := at(0, 4*kib, (length-8*kib)&^(4*kib-1), length&^(64*kib-1)-64*kib)
	swap := at(4*kib-10, 8*kib-10, 16*kib-10, 32*kib-10, 64*kib-10)
	zfs := zfsUberblocks(length)
	return []signature{
		{"a Linux RAID member", "\xfc\x4e\x2b\xa9", md},
		{"a Linux RAID member", "\xa9\x2b\x4e\xfc", md},
		{"an Intel RAID member", "Intel Raid ISM Cfg Sig. ", at(length-2*512, length-2*4*kib)},
		{"a DDF RAID member", "\xde\x11\xde\x11", at(length - 512)},
		{"an LVM physical volume", "LABELONE", at(0, 512, 2*512, 3*512)},
		{"a LUKS volume", "LUKS\xba\xbe", at(0)},
		{"a LUKS volume", "SKUL\xba\xbe", at(1<<14, 1<<15, 1<<16, 1<<17, 1<<18, 1<<19, 1<<20, 1<<21, 1<<22)},
		{"a BitLocker volume", "-FVE-FS-", at(3)},
		{"a ZFS pool member", "\x0c\xb1\xba\x00\x00\x00\x00\x00", zfs},
		{"a ZFS pool member", "\x00\x00\x00\x00\x00\xba\xb1\x0c", zfs},
		{"a bcache device", "\xc6\x85\x73\xf6\x4e\x1a\x45\xca", at(4*kib + 24)},
		{"a Ceph store", "bluestore block device", at(0)},
		{"a QEMU disk image", "QFI\xfb", at(0)},
		{"swap space", "SWAPSPACE2", swap},
		{"swap space", "SWAP-SPACE", swap},
		{"swap space with a hibernated system", "S1SUSPEND", swap},
		{"an XFS filesystem", "XFSB", at(0)},
		{"a btrfs filesystem", "_BHRfS_M", at(64*kib + 64)},
		{"a bcachefs filesystem", "\xc6\x85\x73\xf6\x66\xce\x90\xa9", at(4*kib + 24)},
		{"an F2FS filesystem", "\x10\x20\xf5\xf2", at(kib)},
		{"an EROFS filesystem", "\xe2\xe1\xf5\xe0", at(kib)},
		{"a SquashFS filesystem", "hsqs", at(0)},
		{"a JFS filesystem", "JFS1", at(32 * kib)},
		{"a ReiserFS filesystem", "ReIsEr", at(8*kib+52, 64*kib+52)},
		{"a GFS2 filesystem", "\x01\x16\x19\x70", at(64 * kib)},
		{"an OCFS2 filesystem", "OCFSV2", at(kib, 2*kib, 4*kib, 8*kib)},
		{"a UFS filesystem", "\x19\x01\x54\x19", at(64*kib + 1372)},
		{"an APFS container", "NXSB", at(32)},
		{"an HFS+ filesystem", "H+\x00\x04", at(kib)},
		{"an HFS+ filesystem", "HX\x00\x05", at(kib)},
		{"an ISO 9660 filesystem", "CD001", at(32*kib + 1)},
		{"a UDF filesystem", "BEA01", at(32*kib + 1)},
		{"an NTFS filesystem", "NTFS    ", at(3)},
		{"an exFAT filesystem", "EXFAT   ", at(3)},
		{"a FAT filesystem", "FAT1", at(54)},
		{"a FAT filesystem", "FAT32   ", at(82)},
		{"an ext2, ext3 or ext4 filesystem", "\x53\xef", at(kib + 56)},
		{gptName, gptMagic, at(512, 4*kib, length-512, length-4*kib)},
		{mbrName, mbrMagic, at(mbrMagicAt)},
	}
}

const gptName, mbrName = "a GPT partition table", "an MBR partition table"

// zfsUberblocks returns where they may lie: in the second halves of four labels,
// two at each end.
func zfsUberblocks(length int64) []int64 {
	const label = 256 << 10
	end := length / label * label
	var offsets []int64
	for _, start := range []int64{0, label, end - 2*label, end - label} {
		for offset := start + label/2; offset < start+label; offset += 1 << 10 {
			offsets = append(offsets, offset)
		}
	}
	return offsets
}

// An edge is a copy of the bytes at one end of a disk.
type edge struct {
	offset int64
	bytes  []byte
}

// part returns some of the bytes, or nil unless the edge has them all.
func (e edge) part(offset, length int64) []byte {
	if offset < e.offset || offset-e.offset > int64(len(e.bytes))-length {
		return nil
	}
	return e.bytes[offset-e.offset:][:length]
}

func (e edge) has(magic string, offset int64) bool {
	return string(e.part(offset, int64(len(magic)))) == magic
}

// recognize names what a disk with these edges holds, or returns "".
func recognize(head, tail edge) string {
	for _, s := range signatures(tail.offset + int64(len(tail.bytes))) {
		for _, offset := range s.offsets {
			if head.has(s.magic, offset) || tail.has(s.magic, offset) {
				return s.name
			}
		}
	}
	return ""
}
