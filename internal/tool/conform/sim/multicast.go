package sim

import "net/netip"

// The fields of MCMC.
const (
	Subchannel FieldID = iota
	TMGI
	MappedGroup
)

// Join opens a port that receives what anyone sends to a multicast address. An MCMC
// message that repeats the one before is only counted.
func (p *Peer) Join(group netip.AddrPort) *Port {
	r := p.run
	socket, err := p.Host.ListenMulticast(r.Context(), group)
	r.Must(err)
	r.Cleanup(func() { socket.Close() })
	port := &Port{Addr: group, run: r, name: group.String(), socket: socket}
	go readDatagrams(socket, port.receive)
	return port
}

func (p *Port) repeated(label string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if label != p.lastMCMC {
		p.lastMCMC, p.repeats = label, 0
		return false
	}
	p.repeats++
	return true
}

// Repeats returns how often the last MCMC message has been repeated. It is no check.
func (p *Port) Repeats() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.repeats
}
