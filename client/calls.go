package client

import (
	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// CallConfig configures calls.
type CallConfig struct{}

type callState struct{}

func (c *Client) startCalls() error { return nil }

func (c *Client) openCalls(_, _ string) error { return nil }

func (c *Client) receiveCallRequest(in *sipua.Incoming) {
	c.respond(in, &callsetup.Response{Status: 501})
}

func (c *Client) protectionRefusal(error) *callsetup.Response {
	return &callsetup.Response{Status: 403}
}
