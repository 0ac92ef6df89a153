package client

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
)

func (c *Client) listenMulticast(group netip.AddrPort) (net.PacketConn, error) {
	if c.cfg.ListenMulticast != nil {
		return c.cfg.ListenMulticast(c.life, group)
	}
	via, err := mcast.Interface(c.cfg.MBMS.Interface, c.ua.Addr().Addr())
	if err != nil {
		return nil, err
	}
	return mcast.Listen(via, group)
}

func (c *Client) joinGroup(group netip.AddrPort) error {
	conn, err := c.listenMulticast(group)
	if err != nil {
		return err
	}
	c.mbms.sockets[group], c.mbms.used = conn, true
	c.spawn(func(context.Context) {
		buffer := make([]byte, maxFloorPacket)
		for failures := 0; failures < maxReadFailures; failures++ {
			n, _, err := conn.ReadFrom(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				failures = 0
				c.whileOpen(func() { c.receiveMulticast(group, buffer[:n]) })
			}
		}
	})
	return nil
}

func (c *Client) leaveGroup(group netip.AddrPort) {
	if conn := c.mbms.sockets[group]; conn != nil {
		delete(c.mbms.sockets, group)
		conn.Close()
	}
}

// receiveMulticast is TS 24.380 10.3.
func (c *Client) receiveMulticast(at netip.AddrPort, packet []byte) {
	s := &c.mbms
	if media.IsRTCP(packet) {
		for _, m := range s.keys.OpenControl(packet) {
			c.tellMBMS(mbms.ReceiveControl{On: at, Message: m})
		}
	}
	mapped, _ := s.listener.CallAt(at)
	k := s.calls[mapped.Group]
	if k == nil {
		return
	}
	c.tellMBMS(mbms.ReceiveTraffic{Group: mapped.Group})
	const ssrcOffset = 8
	if media.IsRTCP(packet) {
		for _, m := range s.keys.OpenFloor(mapped.Group, packet, c.takesClearMulticast()) {
			if !k.staleFloor(m, true) {
				k.tellFloor(floor.Receive{Message: m})
			}
		}
	} else if len(packet) >= ssrcOffset+4 && binary.BigEndian.Uint32(packet[ssrcOffset:]) != k.packetizer.SSRC {
		k.receiveSpeech(packet)
	}
}

// mayComeTwice spares a client that has never been on a bearer the search for duplicates.
func (k *Call) mayComeTwice() bool { return k.c.mbms.used && k.info.Kind.IsGroup() }

func (k *Call) heardBefore(a Audio) bool {
	return k.mayComeTwice() && k.duplicates.Media(time.Now(), a.SSRC, a.Sequence)
}

func (k *Call) staleFloor(m floor.Message, byMulticast bool) bool {
	sequence, _ := multicast.Sequence(m)
	return sequence != nil && k.mayComeTwice() && k.duplicates.Floor(time.Now(), *sequence, byMulticast)
}
