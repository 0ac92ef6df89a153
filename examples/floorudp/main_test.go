package main

import (
	"net"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

const story = `sip:alice@example.org may talk for 30s
sip:bob@example.org listens to sip:alice@example.org
sip:bob@example.org is number 1 in the queue
sip:alice@example.org listens to sip:bob@example.org
sip:bob@example.org may talk for 30s
`

// The story is the same if the first Floor Request is lost: the loop's tick repeats it.
func TestRun(t *testing.T) {
	for lost := range 2 {
		synctest.Test(t, func(t *testing.T) {
			var network memnet.Network
			requests := 0
			network.Drop(func(p memnet.Packet) bool {
				if new(floor.Request).Unmarshal(p.Data) != nil {
					return false
				}
				requests++
				return requests <= lost
			})
			var screen strings.Builder
			err := run(func() (net.PacketConn, error) {
				return network.Host("192.0.2.1").ListenPacket(t.Context(), "udp", ":0")
			}, &screen)
			if err != nil || screen.String() != story || requests != 2+lost {
				t.Errorf("with %d lost: %v, %d requests\n%s", lost, err, requests, &screen)
			}
		})
	}
}
