package memnet

import (
	"io"
	"time"
)

// The retransmission timers of Linux's TCP.
const (
	firstRetransmission, longestRetransmission = 200 * time.Millisecond, 2 * time.Minute
	firstSYN, lastSYN                          = time.Second, 64 * time.Second
)

// A pipe is one direction of a connection. The network's lock guards it.
type pipe struct {
	network *Network
	ends    [2]*Host
	epochs  [2]int // of the ends, when they connected
	arrived *queue[[]byte]
	reset   bool     // by its writer, while nothing could tell the reader
	stalled [][]byte // nil stands for the end of the stream
}

func newPipe(a, b *Host) *pipe {
	return &pipe{network: a.network, ends: [2]*Host{a, b}, epochs: [2]int{a.epoch, b.epoch}, arrived: newQueue[[]byte]()}
}

func (p *pipe) dead() bool {
	return p.reset || p.ends[0].epoch != p.epochs[0] || p.ends[1].epoch != p.epochs[1]
}

func (p *pipe) cut() bool { return p.ends[0].cut || p.ends[1].cut || p.ends[0].parted[p.ends[1]] }

// send reports false if the other end resets the connection.
func (p *pipe) send(data []byte) bool {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	switch {
	case p.dead():
	case len(p.stalled) > 0:
		p.stalled = append(p.stalled, data)
	case p.cut():
		p.stalled = append(p.stalled, data)
		p.retransmit(firstRetransmission)
	default:
		return p.deliver(data)
	}
	return true
}

func (p *pipe) deliver(data []byte) bool {
	if data == nil {
		p.arrived.finish(io.EOF)
		return true
	}
	return p.arrived.put(data)
}

func (p *pipe) retransmit(wait time.Duration) {
	time.AfterFunc(wait, func() {
		p.network.mu.Lock()
		defer p.network.mu.Unlock()
		switch {
		case p.dead():
		case p.cut():
			p.retransmit(min(2*wait, longestRetransmission))
			return
		default:
			for _, data := range p.stalled {
				p.deliver(data)
			}
		}
		p.stalled = nil
	})
}
