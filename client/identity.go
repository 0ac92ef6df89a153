package client

import "github.com/go-mcptt/mcptt/callsetup"

// IdentityConfig configures login, registration and service authorisation.
type IdentityConfig struct{}

type identityState struct{}

func (c *Client) startIdentity() error { return nil }

// answerChallenge runs on the SIP agent's goroutine, without the lock.
func (c *Client) answerChallenge(*callsetup.Request, *callsetup.Response) (callsetup.Field, bool) {
	return callsetup.Field{}, false
}
