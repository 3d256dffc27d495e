#!/usr/bin/env bash
# Runs a command as root under Debian's stock kernel, in QEMU, and exits with its status.
#
#     integration/guest.sh COMMAND [ARGUMENT...]
#
# The guest sees this machine's files, but its changes stay in its own memory. It has two
# processors and only a loopback network. It is emulated, so time nothing in it.
#
#     GUEST_KERNEL   the package that names the kernel; linux-image-amd64 by default
#     GUEST_SECONDS  a limit on the run
#     GUEST_QEMU     more arguments for QEMU, such as disks that outlast the guest
set -euo pipefail
export PATH=$PATH:/usr/sbin:/sbin
declare -r kernel=${GUEST_KERNEL:-linux-image-amd64}
declare -r cache=${XDG_CACHE_HOME:-$HOME/.cache}/sxfs-test-guest/$kernel

# The packages are unpacked and not installed, since that would start an NFS server here.
fetch() {
	local image nfs package
	image=$(apt-cache depends "$kernel" | awk '/Depends: linux-image/ {print $2; exit}')
	nfs=$(apt-get --simulate install --no-install-recommends nfs-kernel-server | awk '$1 == "Inst" {print $2}')
	rm -rf "$cache"
	mkdir -p "$cache"
	cd "$cache"
	apt-get -qq -o APT::Sandbox::User=root download busybox-static "${image:-$kernel}" $nfs
	for package in *.deb; do
		dpkg-deb --extract "$package" .
		rm "$package"
	done
	mkdir -p lib bin
	[ -e lib/modules ] || ln -s ../usr/lib/modules lib/modules
	[ -e bin/busybox ] || ln -s ../usr/bin/busybox bin/busybox
	depmod --basedir . "$(ls lib/modules)"
	touch ready
}
[ -e "$cache/ready" ] || (fetch >&2)

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/root/{dev,host,changes,new}
modules=$(modprobe -d "$cache" -S "$(ls "$cache/lib/modules")" -a --show-depends virtio_pci virtio_blk 9pnet_virtio 9p overlay fuse loop |
	awk '$1 == "insmod" && !seen[$2]++ {print $2}')
cp "$cache/bin/busybox" $modules "$work/root/"

{
	printf 'cd %q\n' "$PWD"
	printf 'export TMPDIR=/scratch HOME=/scratch PATH=%q\n' "$PATH:$cache/usr/sbin"
	printf 'export LD_LIBRARY_PATH=%q\n' "$cache/usr/lib/x86_64-linux-gnu:$cache/lib/x86_64-linux-gnu"
	printf '%q ' "$@"
} >"$work/root/job"

cat >"$work/root/init" <<END
#!/busybox sh
for module in $(basename -a $modules | xargs); do /busybox insmod /\$module; done
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
/busybox mount -t tmpfs changes /changes
/busybox mkdir /changes/upper /changes/work
/busybox mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work root /new
/busybox mkdir -p /new/scratch /new/usr/lib/modules
/busybox mount --bind "/host$cache/lib/modules" /new/usr/lib/modules
for kind in proc:proc sysfs:sys devtmpfs:dev tmpfs:run tmpfs:scratch; do /busybox mount -t \${kind%:*} none /new/\${kind#*:}; done
/busybox cp /job /busybox /new/run/
/busybox ln -s /proc/self/fd /new/dev/fd
/busybox ip link set lo up
exec /busybox switch_root /new /bin/bash -c 'bash /run/job </dev/null 2>&1 | cat; echo "guest status \${PIPESTATUS[0]}"; /run/busybox poweroff -f'
END
chmod +x "$work/root/init"
(cd "$work/root" && find . | cpio --quiet -o -H newc) >"$work/initrd"

# Passes on the console line by line, and returns the command's status.
relay() {
	local line
	local -i status=-1
	while IFS= read -r line; do
		line=${line%$'\r'}
		case $line in
		"guest status "*) status=${line##* } ;;
		*"reboot: Power down"*) ;;
		*) printf '%s\n' "$line" ;;
		esac
	done
	if ((status < 0)); then
		echo 'The guest ended before its command did.' >&2
		return 124
	fi
	return $status
}

# On a busy machine, the kernel's check of its emulated timer can fail and stop the boot.
timeout --foreground "${GUEST_SECONDS:-1800}" qemu-system-x86_64 -cpu max -smp 2 -m 4096 \
	-nic none -display none -monitor none -serial stdio -no-reboot \
	-kernel "$cache"/boot/vmlinuz-* -initrd "$work/initrd" -append "console=ttyS0 quiet loglevel=1 panic=-1 no_timer_check" \
	-virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap ${GUEST_QEMU:-} </dev/null | relay
