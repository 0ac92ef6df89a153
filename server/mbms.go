package server

import (
	"context"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

// MBMSConfig sets up delivery over IP multicast.
type MBMSConfig struct{}

type mbmsState struct{}

func (s *Server) startMBMS(context.Context) error { return nil }

// A multicaster takes a group call's downlink off unicast. Its methods run under the
// call's lock. joined, left and ended hold the server's lock too; the others do not,
// and must never take it.
type multicaster struct{}

// newMulticaster returns nil for a call that stays on unicast.
func (s *Server) newMulticaster(controlling.Call, sdp.Codec) *multicaster { return nil }

// joined returns the flag that is set while the client hears the call by multicast.
func (m *multicaster) joined(directory.Client) *atomic.Bool { return new(atomic.Bool) }

func (m *multicaster) left(directory.Client) {}

func (m *multicaster) ended() {}

// floorRequest is told of each Floor Request before the floor server sees it.
func (m *multicaster) floorRequest() {}

// takeFloor reports whether it has delivered a floor message to a client, so that
// unicast is not needed. The floor server waits for no Floor Ack.
func (m *multicaster) takeFloor(directory.Client, floor.Message) bool { return false }

// forward is given each RTP packet that the call forwards, once. It must not keep it.
func (m *multicaster) forward([]byte) {}
