package client

// DocumentServerConfig configures how documents are fetched and kept up to date.
type DocumentServerConfig struct{}

type documentState struct{}

func (c *Client) startDocuments() error { return nil }
