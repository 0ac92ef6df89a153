package client

// DataConfig configures short data.
type DataConfig struct{}

type dataState struct{}

func (c *Client) startData() error { return nil }
