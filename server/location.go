package server

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup"
)

// LocationConfig sets up location reporting.
type LocationConfig struct{}

type locationState struct{}

func (s *Server) startLocation(context.Context) error { return nil }

// sawLocation is given the body, in the clear, of each call request and alert from a client.
func (s *Server) sawLocation(*binding, callsetup.Body) {}
