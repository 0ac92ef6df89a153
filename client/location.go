package client

// LocationConfig configures location reporting.
type LocationConfig struct{}

type locationState struct{}

func (c *Client) startLocation() error { return nil }
