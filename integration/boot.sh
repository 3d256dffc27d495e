#!/usr/bin/env bash
# Boots a real systemd in a container, with an array in fstab or under the unit, and checks the
# boot and the shutdown. It needs root and systemd-nspawn, and runs what make has built.
#
#     integration/boot.sh [SCENARIO...]
#
# The container has this machine's /usr, no network and no block devices. The array's disks are
# four bind mounts, which come up three seconds late.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d -t sxfs-boot.XXXXXX)
declare -r work root=$work/root
trap 'clear_root; rm -rf --one-file-system "$work"' EXIT
make -s install DESTDIR="$work/stage" PREFIX=/usr SBINDIR=/usr/sbin
key=() # the flags for an encrypted array

clear_root() {
	[ ! -d "$root/tank" ] || chattr -i "$root/tank"
	rm -rf --one-file-system "$root"
}

# put FILE writes a file of the container from standard input.
put() { install -D -m "${2:-644}" /dev/stdin "$root/$1"; }

# service NAME has the boot start a service that is described on standard input.
service() {
	put "etc/systemd/system/$1.service"
	ln -s "../$1.service" "$root/etc/systemd/system/multi-user.target.wants/"
}

# machine MISSING... makes a new container with an array called tank, some of whose disks never come up.
machine() {
	clear_root
	mkdir -p "$root"/{usr,tank,var/cache,etc/systemd/system/multi-user.target.wants} "$root"/{store/,mnt/disk-}{1..4}
	ln -s usr/bin usr/sbin usr/lib usr/lib64 "$root/"
	cp -L /etc/os-release "$root/etc/"
	cp -a /etc/alternatives "$root/etc/"
	echo root:x:0:0::/:/bin/sh | put etc/passwd
	echo root:x:0: | put etc/group
	systemd-id128 new | put etc/machine-id
	for unit in {console-getty,dbus,systemd-{logind,repart,binfmt,firstboot,modules-load,sysctl,sysusers}}.service dbus.socket; do
		ln -s /dev/null "$root/etc/systemd/system/$unit"
	done
	printf '[Manager]\nDefaultEnvironment=SXFS_SEARCH=/mnt/*/sxfs\n' | put etc/systemd/system.conf
	./sxfs create "${key[@]}" --name tank --disk-size 128M --index "$work/index" "$root"/store/{1..4}/sxfs &>"$work/created"
	for n in {1..4}; do
		[[ " $* " == *" $n "* ]] || echo "/store/$n /mnt/disk-$n none bind,nofail,x-systemd.requires=slow.service 0 0"
	done | put etc/fstab
	put etc/systemd/system/slow.service <<-'END'
		[Unit]
		DefaultDependencies=no
		[Service]
		Type=oneshot
		RemainAfterExit=yes
		ExecStart=sleep 3
	END
	put tell 755 <<-'END'
		#!/bin/sh
		echo "$1 $(sxfs --version | cut -d, -f1)" >>/events
	END
	: >"$root/events"
	# This stands in for Samba: it writes as soon as it can, and again while it is being stopped.
	put share 755 <<-'END'
		#!/bin/bash
		trap exit TERM
		until exec 3>>/tank/upload; do sleep .2; done 2>/dev/null
		trap 'kill $!; wait; sleep 1; echo last >&3; exit' TERM
		echo first >&3
		sleep infinity & wait
	END
	printf '[Service]\nExecStart=/share\nKillMode=mixed\n' | service smbd
	printf '[Service]\nExecStart=/check\nExecStopPost=systemctl --no-block poweroff\n' | service check
}

fail() {
	cat "$work/console" "$root"/{checked,events,var/cache/sxfs/sxfs.log} >&2 || true
	echo "FAIL: $scenario: $*" >&2
	exit 1
}

# boot runs the commands on standard input in the container, and then shuts it down.
boot() {
	{
		printf '#!/bin/bash\nexec >/checked 2>&1\nset -ex\n'
		echo 'eventually() { for _ in {1..300}; do "$@" && return; sleep .2; done; false; }'
		cat
		echo 'echo passed'
	} | put check 755
	# With the old cgroups, systemd in a container is not told when a unit's last process has gone.
	SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 timeout --foreground --kill-after=10 180 systemd-nspawn --quiet --boot --register=no --keep-unit --private-network --link-journal=no --console=read-only \
		--machine=sxfs-boot --directory="$root" --overlay-ro="/usr:$work/stage/usr:/usr" --bind=/dev/fuse \
		systemd.log_target=console systemd.log_color=0 </dev/null &>"$work/console" || fail "the container ended with $?"
	[ "$(tail -n 1 "$root/checked")" = passed ] || fail "a check failed"
	! grep -a 'Failed unmounting\|ordering cycle' "$work/console" || fail "the shutdown went wrong"
	grep -aq 'Unmounted.*disk-1' "$work/console" || fail "the shutdown did not unmount the disks"
	[ -z "$(ls -A "$root/tank")" ] || fail "files were written into the bare mount point"
}

# stopped_cleanly checks the array after a shutdown, from outside.
stopped_cleanly() {
	grep -aq '"resume"' "$root/store/1/sxfs/label" || fail "the array was not stopped cleanly"
	mkdir -p "$work/mnt"
	./sxfs mount "${key[@]}" -o ro --index "$work/index" "$root"/store/*/sxfs "$work/mnt" 2>"$work/mounted"
	local upload
	upload=$(tail -n 1 "$work/mnt/upload") || true
	./sxfs unmount "$work/mnt"
	[ "$upload" = last ] || fail "the array stopped before the service that used it"
}

late_disks() {
	machine
	echo 'tank /tank fuse.sxfs nofail,on_event=/tell 0 0' >>"$root/etc/fstab"
	for _ in 1 2; do
		boot <<-'END'
			eventually mountpoint /tank
			sxfs status /tank
			eventually grep first /tank/upload
			systemctl restart 'sxfs-guard-*'
			sxfs status /tank
			test ! -s /events
		END
		stopped_cleanly
	done
}

missing_disk() {
	machine 4
	echo '/mnt/disk-*/sxfs /tank fuse.sxfs nofail,wait=5s,on_event=/tell 0 0' >>"$root/etc/fstab"
	boot <<-'END'
		eventually grep 'disk_failed sxfs' /events
		eventually mountpoint /tank
		sxfs status /tank | grep degraded
		mount --bind /store/4 /mnt/disk-4
		eventually sxfs status /tank
		eventually test -s /tank/upload
		eventually sh -c 'systemctl show -p After "sxfs-guard-*" | grep -F x2d4'
	END
	stopped_cleanly
}

too_few_disks() {
	machine 2 3 4
	echo 'tank /tank fuse.sxfs nofail,wait=4s,on_event=/tell 0 0' >>"$root/etc/fstab"
	boot <<-'END'
		eventually grep 'mount_failed sxfs' /events
		eventually systemctl is-failed tank.mount
		touch /tank/file && exit 1
	END
}

unit() {
	machine
	printf '\xef\xbb\xbfMountPoint=/tank\r\noptions=on_event=/tell\r\n' | put etc/sxfs/tank.conf
	ln -s /usr/lib/systemd/system/sxfs@.service "$root/etc/systemd/system/multi-user.target.wants/sxfs@tank.service"
	printf '[Service]\nRestartSec=1\n' | put etc/systemd/system/sxfs@.service.d/quick.conf
	boot <<-'END'
		eventually systemctl is-active sxfs@tank
		sxfs status /tank
		systemctl kill --kill-whom=main --signal=KILL sxfs@tank
		eventually grep 'unclean_stop sxfs' /events
		eventually sxfs status /tank
		systemctl restart smbd
		eventually grep first /tank/upload
	END
	stopped_cleanly
}

encrypted() {
	echo 'a passphrase' >"$work/key"
	local key=(--key-file "$work/key")
	machine
	put etc/sxfs/tank.key 600 <"$work/key"
	echo MOUNTPOINT=/tank | put etc/sxfs/tank.conf
	echo 'tank /tank fuse.sxfs nofail 0 0' >>"$root/etc/fstab"
	printf '[Service]\nLoadCredential=sxfs.key:/etc/sxfs/tank.key\n' | put etc/systemd/system/sxfs@tank.service.d/key.conf
	boot <<-'END'
		answer() {
			eventually grep -r 'Passphrase for the sxfs array tank' /run/systemd/ask-password --include='ask.*'
			/usr/lib/systemd/systemd-reply-password 1 "$(sed -n 's/^Socket=//p' /run/systemd/ask-password/ask.*)" </etc/sxfs/tank.key
			eventually sxfs status /tank
		}
		systemctl stop smbd
		answer
		systemctl stop tank.mount
		sed -i /^tank/d /etc/fstab
		systemctl daemon-reload
		systemctl start sxfs@tank
		sxfs status /tank | grep encrypted
		systemctl stop sxfs@tank
		rm /etc/systemd/system/sxfs@tank.service.d/key.conf
		systemctl daemon-reload
		systemctl start --no-block sxfs@tank
		answer
		systemctl start smbd
		eventually grep first /tank/upload
	END
	stopped_cleanly
}

(($#)) || set -- late_disks missing_disk too_few_disks unit encrypted
for scenario; do
	"$scenario"
	echo "ok: $scenario"
done
