package client

// PresenceConfig configures affiliation, functional aliases, settings and regrouping.
type PresenceConfig struct{}

type presenceState struct{}

func (c *Client) startPresence() error { return nil }
