package fs

import (
	"sxfs/fs/internal/channel"
	"sxfs/fs/internal/core"
	"sxfs/fs/internal/pagecache"
)

// kernelCache is a mount's [snapshots.Cache].
type kernelCache struct {
	pages   *pagecache.Cache
	channel *channel.Channel
}

func (k kernelCache) Flush() error { return k.pages.FlushWriters() }

func (k kernelCache) Expire(ino core.Ino) { k.channel.ExpirePages(uint64(ino)) }
