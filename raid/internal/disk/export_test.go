package disk

import "errors"

// UseCache makes an image or a device work as it does where there is no O_DIRECT.
func UseCache(d Disk) error {
	f := d.(*flat).file
	return errors.Join(f.setDirect(false), f.limitCache())
}
