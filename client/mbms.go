package client

// MBMSConfig configures listening to MBMS bearers.
type MBMSConfig struct{}

type mbmsState struct{}

func (c *Client) startMBMS() error { return nil }
