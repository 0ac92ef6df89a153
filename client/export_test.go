package client

// EmitVital queues an event that must not be dropped.
func EmitVital(c *Client, ev Event) { c.emitVital(ev) }
