package demo

import (
	"context"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/go-mcptt/mcptt/media"
)

// lossy drops the fifth RTP packet that any client is sent.
type lossy struct {
	net.PacketConn
	count *atomic.Int32
}

func (l lossy) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		n, from, err := l.PacketConn.ReadFrom(b)
		if err != nil || n < 12 || b[0]>>6 != 2 || media.IsRTCP(b[:n]) || l.count.Add(1) != 5 {
			return n, from, err
		}
	}
}

func TestOneLostFrameFailsTheDemo(t *testing.T) {
	var count atomic.Int32
	err := Run(t.Context(), io.Discard, Options{listenPacket: func(ctx context.Context, network, address string) (net.PacketConn, error) {
		conn, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
		return lossy{conn, &count}, err
	}})
	if err == nil || strings.Count(err.Error(), "frames of the") != 1 {
		t.Errorf("got %v", err)
	}
}

func TestTwoTalkersFailTheDemo(t *testing.T) {
	a1, a2, b1, b2, c1 := word{0, 1}, word{0, 2}, word{1, 1}, word{1, 2}, word{2, 1}
	for want, s := range map[string]*transcript{
		"two users talked":    {said: []word{a1, b1, a2, b2, c1}, heard: [3][]word{{b1, b2, c1}, {a1, a2, c1}, {a1, b1, a2, b2}}},
		"carol heard two use": {said: []word{a1, a2, b1, b2, c1}, heard: [3][]word{{b1, b2, c1}, {a1, a2, c1}, {a1, b1, a2, b2}}},
	} {
		if err := s.verdict(); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
