package metadata

// units checks the units and the drafts, and returns how many extents the shadows have.
func (c *checker) units() (extents int64) {
	var found packing
	for id := range keyNumbers[StripeID](c.Tx, unitKind, 0) {
		u, _ := c.Unit(id)
		stored := 0
		for _, span := range c.Beneath(Span{Stripe: id}) {
			c.want(span.Stripe.isStripe(), "unit %x is not stored in a stripe", id)
			stored += span.Length
		}
		_, _, end := u.shadowRange()
		c.want(stored == u.Stored && uint64(end) <= c.packing.nextAddress, "unit %x has %d bytes in extents, not %d", id, stored, u.Stored)
		c.want(c.Usage(id).Referenced > 0, "unit %x is dead, but would never be freed", id)
		found.stored, found.live = found.stored+int64(u.Stored), found.live+c.Usage(id).Live
	}
	for id := range keyNumbers[StripeID](c.Tx, wastefulKind, 0) {
		_, exists := c.Unit(id)
		c.want(exists, "unit %x is listed as wasteful, but does not exist", id)
	}
	for key, value := range c.scan(draftKind, draftKind) {
		id := StripeID(c.keyNumber(key, 0))
		c.want(c.Usage(id).Referenced > 0 && uint64(id&^draftTag) <= c.packing.lastDraft, "draft %x is dead, but would never be freed", id)
		found.drafted += int64(len(value) - 1)
	}
	found.nextAddress, found.lastDraft = c.packing.nextAddress, c.packing.lastDraft
	c.want(found == c.packing, "the units and drafts add up to %+v, not %+v", found, c.packing)

	var shadowed int64
	for key, value := range c.scan(extentKind, makeKey(extentKind, uint64(shadowTag))) {
		e, _ := c.decodeExtent(key, value)
		if !e.Ino.isShadow() {
			break
		}
		c.backref(e.Extent)
		extents, shadowed = extents+1, shadowed+int64(e.Span.Length)
	}
	c.want(shadowed == found.stored, "the shadows have %d bytes, not %d", shadowed, found.stored)
	return extents
}

// lengthOf says how many bytes of a unit or a draft extents may point to.
func (c *checker) lengthOf(id StripeID) (length int) {
	if id.IsUnit() {
		u, _ := c.Unit(id)
		return u.Plain
	}
	for end, chunk := range c.chunks(id, 0) {
		if end-len(chunk) == length {
			length = end
		}
	}
	return length
}
