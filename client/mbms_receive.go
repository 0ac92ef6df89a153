package client

import (
	"net"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/internal/mcast"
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
	c.tellPorts(clientmedia.BearerJoined{})
	c.readPackets(conn, maxFloorPacket, func(packet []byte, _ net.Addr) { c.receiveMulticast(group, packet) })
	return nil
}

func (c *Client) leaveGroup(group netip.AddrPort) {
	if conn := c.mbms.sockets[group]; conn != nil {
		delete(c.mbms.sockets, group)
		conn.Close()
	}
}

// receiveMulticast sorts what comes on a bearer: its own control, and the media of the call mapped to it (TS 24.380 10.3).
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
	if media.IsRTCP(packet) {
		k.ports.tell(clientmedia.ReceiveMulticast{Floor: s.keys.OpenFloor(mapped.Group, packet, c.takesClearMulticast())})
	} else {
		k.ports.tell(clientmedia.ReceiveMulticast{Speech: packet})
	}
}
