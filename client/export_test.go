package client

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup"
)

// BareRegister registers without credentials.
func BareRegister(ctx context.Context, c *Client) error {
	return c.await(ctx, func(done func(error)) error {
		req := &callsetup.Request{Method: callsetup.MethodRegister, URI: "sip:example.org"}
		req.Header.Add("Contact", "<"+c.contact()+`>;+sip.instance="`+c.cfg.ClientID+`"`)
		c.send(req, func(res *callsetup.Response) { done(res.Err()) })
		return nil
	})
}

// EmitVital queues an event that must not be dropped.
func EmitVital(c *Client, ev Event) { c.emitVital(ev) }
