package offnetwork

import (
	"cmp"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/sdp"
)

// This file is the call type control of a private call (TS 24.379 11.2.3). Its state is Q0 outside P4, and within it
// Q1 or Q2 by the call's priority.

// upgrading reports that TFP1 runs in Q2, and cancelling that TFP6 runs in Q1.
func (p *private) upgrading() bool  { return p.waitsAt(emergency.Emergency) }
func (p *private) cancelling() bool { return p.waitsAt(emergency.Normal) }

func (p *private) waitsAt(level emergency.Level) bool {
	return p.state == inPrivateCall && p.info.Priority == level && p.m.timers.Running(&p.wait)
}

func (p *private) upgrade(to emergency.Level, result call.ID) error {
	m := p.m
	if to != emergency.Emergency {
		return fmt.Errorf("%w: a private call has no imminent peril", call.ErrInvalid)
	}
	if err := m.permit(call.EmergencyPrivateCalls, nil); err != nil {
		return err
	}
	previous, err := p.local.Endpoint()
	if err != nil {
		return err
	}
	m.step("11.2.3.4.5.1")
	p.settle(call.ErrCancelled)
	p.local = m.endpoint(p.ports, previous.Speech.Codecs, true).Reoffer(p.local)
	p.caller, p.callee, p.result = m.cfg.User, p.peer, result
	p.request(to, "11.2.3.4.5.2", func() {
		m.step("11.2.3.4.5.5")
		m.step("11.2.2.4.5.8")
		p.finish("", call.ErrTimeout)
	})
	p.setPriority(to, m.cfg.User)
	return nil
}

func (p *private) upgraded() {
	p.m.step("11.2.3.4.5.3")
	p.startTFP8()
	p.settle(nil)
}

func (p *private) startTFP8() {
	m := p.m
	if m.timers.Running(&p.tfp8) {
		return
	}
	m.start(&p.tfp8, or(m.settings.Service.PrivateEmergencyTimeout, 180*time.Second), func() {
		m.step("11.2.3.4.6A")
		p.setPriority(emergency.Normal, "")
	})
}

// requestedAgain takes a request under the call's own identifier, which in P4 may be an upgrade.
func (p *private) requestedAgain(d Receive, r *monp.PrivateCallSetupRequest) error {
	m := p.m
	if r.CallType != monp.EmergencyPrivateCall || d.From != p.host {
		return nil
	}
	// An upgrade shows that the acknowledgement was lost. The caller would take a repeated accept for the upgrade's.
	if p.state == answering && p.info.Priority == emergency.Normal {
		p.confirmed()
	}
	if p.state != inPrivateCall {
		return nil
	}
	if err := m.allow(&m.rates.setups, setupsPerSecond, "private calls"); err != nil {
		return err
	}
	m.step("11.2.3.4.5.6")
	ours, media, reason, err := p.answerUpgrade(r.SDP)
	if err != nil {
		p.send(&monp.PrivateCallReject{CallID: r.CallID, Reason: reason, Caller: r.Caller, Callee: r.Callee})
		return err
	}
	if p.upgrading() { // both users have upgraded at once
		p.settle(nil)
	}
	p.settle(call.ErrCancelled)
	p.local, p.caller, p.callee = ours, r.Caller, r.Callee
	p.send(p.acceptance())
	p.configure(media)
	p.startTFP8()
	p.setPriority(emergency.Emergency, p.peer)
	return nil
}

func (p *private) answerUpgrade(text string) (*sdp.Description, call.Media, monp.Reason, error) {
	offer, ours, media, err := p.answerTo(text, p.ports)
	if err != nil {
		return nil, media, monp.ReasonMediaFailure, err
	}
	key, _ := offer.MIKEY() // answerTo has read it
	if err := p.openKey(p.id, key); err != nil {
		return nil, media, monp.ReasonSecurityFailure, err
	}
	if key != nil && !p.info.Encrypted {
		p.info.Encrypted = true
		p.changed("")
	}
	ours.Follow(p.local)
	return ours, media, 0, nil
}

func (p *private) downgrade(result call.ID) error {
	m := p.m
	if err := m.permit(call.CancelPrivateEmergency, nil); err != nil && p.caller != m.cfg.User {
		return err
	}
	m.step("11.2.3.4.6.1")
	p.settle(call.ErrCancelled)
	m.stop(&p.tfp8)
	p.result = result
	t := &m.settings.Timers
	m.repeat(&p.wait, repetition{or(t.TFP6, privatePeriod), cmp.Or(t.CFP6, privateTries), "11.2.3.4.6.2",
		func() { p.send((*monp.PrivateCallEmergencyCancel)(p.short())) },
		func() {
			m.step("11.2.3.4.6.4")
			m.step("11.2.2.4.5.9")
			p.finish("", call.ErrTimeout)
		},
	})
	p.setPriority(emergency.Normal, m.cfg.User)
	return nil
}

func (p *private) cancelAcknowledged() {
	if p.cancelling() {
		p.m.step("11.2.3.4.6.3")
		p.settle(nil)
	}
}

// emergencyCancelled acknowledges under the IDs of the request. The text would name the caller twice when the callee cancels.
func (p *private) emergencyCancelled(r *monp.PrivateCallEmergencyCancel) {
	if p.state != inPrivateCall {
		return
	}
	p.m.step("11.2.3.4.6.5")
	p.send(&monp.PrivateCallEmergencyCancelAck{CallID: r.CallID, Caller: r.Caller, Callee: r.Callee})
	if p.upgrading() { // it is for the emergency before ours, which the other radio has yet to hear of
		return
	}
	p.m.stop(&p.tfp8)
	p.setPriority(emergency.Normal, p.peer)
}
