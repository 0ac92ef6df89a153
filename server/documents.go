package server

import "context"

// DocumentsConfig sets up the configuration and group management servers.
type DocumentsConfig struct{}

type documentsState struct{}

func (s *Server) startDocuments(context.Context) error { return nil }
