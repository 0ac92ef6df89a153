package server

import "context"

// DataConfig sets up MCData short data.
type DataConfig struct{}

type dataState struct{}

func (s *Server) startData(context.Context) error { return nil }
