package client

import (
	"cmp"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
)

// signalMedia passes an output of the call machine to the ports that it is about.
func (c *Client) signalMedia(o call.Output) {
	var p *ports
	switch s := &c.calls; o := o.(type) {
	case call.ConfigureMedia:
		p = s.ports[o.Ports]
	case call.SendControl:
		p = s.ports[o.Ports]
	case call.ReleasePorts:
		p = s.ports[o.Ports]
	case call.Started:
		p = s.ports[o.Ports]
	case call.Established:
		p = s.byID[o.Call].ports
	case call.StartMedia:
		p = s.byID[o.Call].ports
	case call.Changed:
		p = s.byID[o.Call].ports
	case call.FloorRequested:
		p = s.byID[o.Call].ports
	default:
		return
	}
	p.tell(clientmedia.Signal{Output: o})
}

// tellPorts hands an event to the media machine of each session.
func (c *Client) tellPorts(ev clientmedia.Event) {
	for _, p := range c.calls.ports {
		p.tell(ev)
	}
}

// tell is feed for an event that no user waits on.
func (p *ports) tell(ev clientmedia.Event) {
	if err := p.feed(ev); err != nil {
		p.c.log.Warn("media", "error", err)
	}
}

// feed hands the media machine an event and carries out what it says.
func (p *ports) feed(ev clientmedia.Event) error {
	if p.closed {
		return nil
	}
	out, err := p.machine.Handle(time.Now(), ev)
	p.alarm.set(p.machine.Deadline())
	for _, o := range out {
		err = cmp.Or(err, p.carryOut(o))
	}
	if k := p.call; k != nil && len(k.waiting) > 0 && !k.requesting() {
		if p.machine.Established() {
			k.decided(ErrNoFloor)
		} else {
			k.decided(call.ErrEnded)
		}
	}
	return err
}

func (p *ports) carryOut(o clientmedia.Output) error {
	switch c, k := p.c, p.call; o := o.(type) {
	case clientmedia.Send:
		return p.sockets[o.Port].send(o.Data, o.To)
	case clientmedia.Tell:
		if p.direct {
			c.later(func() { c.tellDirect(offnetwork.Act{Event: o.Event}) })
		} else {
			c.later(func() { c.tell(o.Event) })
		}
	case clientmedia.ClosePorts:
		p.close()
	case clientmedia.Audio:
		k.hear(Audio(o))
	case clientmedia.BurstEnded:
		c.emit(BurstEnded{Call: k, Talker: o.Talker, SSRC: o.SSRC, Sequence: o.Sequence})
	case clientmedia.SpeechEnded:
		k.decided(call.ErrEnded)
		p.endSpeech()
	case clientmedia.FloorChanged:
		k.floorChanged(o.What)
	case clientmedia.LimitsChanged:
		c.emit(LimitsChanged{k, o.Limits})
	case clientmedia.GatewayInUse:
		c.emitVital(GatewayInUse{Call: k})
	case clientmedia.KeyMissing:
		c.missGroupKey()
	case clientmedia.CheckAddress:
		c.checkAddress()
	case clientmedia.Tolerated:
		c.tolerate(o.Fault)
	case clientmedia.Dropped:
		c.log.Debug("media dropped", "port", o.Port, "error", o.Err)
	}
	return nil
}
