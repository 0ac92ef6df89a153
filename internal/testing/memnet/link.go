package memnet

import (
	"maps"
	"net/netip"
)

// Cut takes the host off the network without telling anyone: datagrams are lost, its
// connections stall, and dialling from or to it hangs.
func (h *Host) Cut() { h.change(func() { h.cut = true }) }

// Restore undoes Cut. As with TCP, what waits in a stalled connection arrives only at
// its next retransmission, which can be as long after as the outage has lasted.
func (h *Host) Restore() { h.change(func() { h.cut = false }) }

// Part is Cut, or with false Restore, for the connections between two hosts alone. Their datagrams are for [Network.Drop] to lose.
func (h *Host) Part(other *Host, parted bool) {
	h.change(func() { h.parted[other], other.parted[h] = parted, parted })
}

// Move gives the host another address. Its sockets follow, as if bound to the wildcard,
// but its connections go silent for good, and a NAT no longer knows it.
func (h *Host) Move(ip string) {
	h.change(func() {
		n, to := h.network, netip.MustParseAddr(ip)
		readdress(n.sockets, h.addr, to)
		readdress(n.listeners, h.addr, to)
		delete(n.hosts, h.addr)
		n.hosts[to], h.addr = h, to
		h.forget()
	})
}

func readdress[T any](table map[netip.AddrPort]T, from, to netip.Addr) {
	for at, item := range maps.Clone(table) {
		if at.Addr() == from {
			delete(table, at)
			table[netip.AddrPortFrom(to, at.Port())] = item
		}
	}
}

// NAT puts the host behind a router with that public address, which other hosts may
// share. Each pair of socket and destination gets a port of its own, and nothing but
// replies gets in. Calling it again changes the public address, and rebinds.
func (h *Host) NAT(publicIP string) {
	h.change(func() {
		h.public = netip.MustParseAddr(publicIP)
		h.forget()
	})
}

// Rebind has the host's NAT forget its mappings. What the host sends next leaves from
// new ports, and its connections go silent for good.
func (h *Host) Rebind() { h.change(h.forget) }

func (h *Host) change(f func()) {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	f()
}

// The rest needs the network's lock.

func (h *Host) forget() {
	for _, outside := range h.mapped {
		delete(h.network.mappings, outside)
	}
	h.mapped = map[conversation]netip.AddrPort{}
	h.epoch++
}

// A conversation is what a NAT keeps a mapping for.
type conversation struct {
	port uint16
	peer netip.AddrPort
}

type mapping struct {
	host *Host
	conversation
}

// source returns the address that a peer sees one of the host's ports at.
func (h *Host) source(port uint16, peer netip.AddrPort) netip.AddrPort {
	if !h.public.IsValid() {
		return netip.AddrPortFrom(h.addr, port)
	}
	n, c := h.network, conversation{port, peer}
	for !h.mapped[c].IsValid() {
		n.lastMapped = (n.lastMapped + 7919) % 60000 // a stride that visits every port
		if outside := netip.AddrPortFrom(h.public, uint16(1024+n.lastMapped)); n.mappings[outside].host == nil {
			h.mapped[c], n.mappings[outside] = outside, mapping{h, c}
		}
	}
	return h.mapped[c]
}

// socketFor returns the socket that a datagram reaches, or nil.
func (n *Network) socketFor(p Packet) *packetConn {
	if m := n.mappings[p.To]; m.host != nil && m.peer == p.From && !m.host.cut {
		return n.sockets[netip.AddrPortFrom(m.host.addr, m.port)]
	}
	if c := n.sockets[p.To]; c != nil && c.host.exposed() {
		return c
	}
	return nil
}

// exposed reports whether what is sent to the host unasked arrives.
func (h *Host) exposed() bool { return !h.cut && !h.public.IsValid() }
