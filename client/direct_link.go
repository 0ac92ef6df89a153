package client

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/monp"
)

const (
	directHops = 255 // TS 24.379 10.2.1.1.1
	// maxMONPPacket is one more than the machine takes, so that a longer one is refused and not read cut short.
	maxMONPPacket = 16<<10 + 1
)

// A directLink is the sockets of MONP: one at the radio's own address, and one for each group's.
type directLink struct {
	address netip.Addr
	via     *net.Interface // nil on a network that is not the system's
	own     socket
	groups  map[netip.Addr]net.PacketConn
	unheard []netip.Addr // of groups that could not be joined, and have been warned of
}

func (c *Client) openLink() (err error) {
	l := &c.direct.link
	l.address, l.groups = c.cfg.Direct.Address.Unmap(), map[netip.Addr]net.PacketConn{}
	if !l.address.IsValid() {
		if l.address, err = mcast.LinkAddress(); err != nil {
			return err
		}
		if l.address.IsLoopback() {
			c.log.Warn("off-network calls stay on this machine", "error", "no interface with multicast is up")
		}
	}
	if l.address.Zone() != "" || l.address.IsUnspecified() || l.address.IsMulticast() {
		return fmt.Errorf("%v is not the address of one host, with no zone", l.address)
	}
	if c.cfg.ListenMulticast == nil {
		if l.via, err = mcast.Interface("", l.address); err != nil {
			return err
		}
	}
	conn, err := c.cfg.listenShared(c.life, "udp", netip.AddrPortFrom(l.address, monp.Port).String())
	if err != nil {
		return err
	}
	l.own.PacketConn = conn
	c.readPackets(conn, maxMONPPacket, func(packet []byte, from net.Addr) { c.receiveDirect(packet, from, l.address) })
	return l.aim(conn)
}

func (l *directLink) aim(conn net.PacketConn) error {
	return mcast.AimAll(conn, l.address.Is4(), l.via, directHops)
}

func (l *directLink) close() {
	if l.own.PacketConn != nil {
		l.own.Close()
	}
	for _, conn := range l.groups {
		conn.Close()
	}
}

func (c *Client) listenOnLink(group netip.AddrPort) (net.PacketConn, error) {
	l := &c.direct.link
	switch {
	case group.Addr().Is4() != l.address.Is4():
		return nil, fmt.Errorf("the radio's address %v is of another IP version", l.address)
	case c.cfg.ListenMulticast != nil:
		return c.cfg.ListenMulticast(c.life, group)
	}
	return mcast.Listen(l.via, group)
}

// joinGroups listens at the addresses of these groups, and no others. It returns those that it can hear: one that it
// cannot is no reason to do without the rest.
func (c *Client) joinGroups(groups []offnetwork.Group) []offnetwork.Group {
	l := &c.direct.link
	for address, conn := range l.groups {
		if !slices.ContainsFunc(groups, func(g offnetwork.Group) bool { return g.Address == address }) {
			conn.Close()
			delete(l.groups, address)
		}
	}
	known := l.unheard
	l.unheard = nil
	for _, g := range groups {
		if l.groups[g.Address] != nil {
			continue
		}
		conn, err := c.listenOnLink(netip.AddrPortFrom(g.Address, monp.Port))
		if err != nil {
			if !slices.Contains(known, g.Address) {
				c.log.Warn("a group does not work off-network", "error", fmt.Errorf("joining %v for %s: %w", g.Address, g.ID, err))
			}
			l.unheard = append(l.unheard, g.Address)
			continue
		}
		l.groups[g.Address] = conn
		c.readPackets(conn, maxMONPPacket, func(packet []byte, from net.Addr) { c.receiveDirect(packet, from, g.Address) })
	}
	return slices.DeleteFunc(groups, func(g offnetwork.Group) bool { return l.groups[g.Address] == nil })
}

func (c *Client) openDirectPorts() (call.Ports, error) {
	return c.openPortsOf(&ports{c: c, direct: true})
}

// join has the ports of a group call listen at its multicast addresses, which a merge may change.
func (p *ports) join(media call.Media) {
	addresses := [...]netip.AddrPort{media.Speech, media.RTCP, media.Floor}
	for port, address := range addresses {
		member := &p.members[port]
		if !address.Addr().IsMulticast() || member.address == address {
			continue
		}
		member.leave()
		conn, err := p.c.listenOnLink(address)
		if err != nil {
			c, k := p.c, p.call
			c.log.Error("an off-network call cannot be heard", "address", address, "error", err)
			c.later(func() { _ = k.feed(call.Hangup{Call: k.id}) }) // it may have ended meanwhile
			return
		}
		*member = membership{address, conn}
		p.listen(conn, clientmedia.Port(port))
	}
}

// A membership is a socket at a multicast address.
type membership struct {
	address netip.AddrPort
	conn    net.PacketConn
}

func (m *membership) leave() {
	if m.conn != nil {
		m.conn.Close()
	}
	*m = membership{}
}
