package call

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// alerting is the user's unanswered MESSAGEs about their own alert in one group. One
// can overtake another, so a cancel waits for the alerts before it. An alert never
// waits: if a cancel may still arrive after it, it is sent again.
type alerting struct {
	alerts, cancels int
	held            []CancelAlert
	again           bool
}

// alert raises an emergency alert (TS 24.379 12.1.1.1).
func (m *Machine) alert(ev Alert) error {
	ev.Group = cmp.Or(ev.Group, m.defaultGroup(m.profile.AlertGroup))
	if err := firstProblem(badURIs(ev.Alias)); err != nil {
		return err
	}
	return m.sendAlert(ev.Result, ev.Alias, emergency.RequestAlert{Group: ev.Group}, emergency.AlertAnswered{Group: ev.Group})
}

// cancelAlert cancels an alert, the user's own or another's (12.1.1.2).
func (m *Machine) cancelAlert(ev CancelAlert) error {
	ev.Group = cmp.Or(ev.Group, m.defaultGroup(m.profile.AlertGroup))
	if err := firstProblem(badURIs(ev.Of)); err != nil {
		return err
	}
	if a := m.alerting[ev.Group]; a != nil && a.alerts > 0 && m.isUser(ev.Of) {
		if len(a.held) >= maxPending {
			return emergency.ErrPending
		}
		a.held, a.again = append(a.held, ev), false
		return nil
	}
	return m.sendAlert(ev.Result, "", emergency.CancelAlert{Group: ev.Group, Of: ev.Of, Emergency: ev.Emergency},
		emergency.AlertAnswered{Group: ev.Group, Cancel: true, Of: ev.Of})
}

// cancelEmergency is 12.1.1.5. The group's state changes with the receipt.
func (m *Machine) cancelEmergency(ev CancelEmergency) error {
	group := cmp.Or(ev.Group, m.defaultGroup(m.profile.EmergencyGroup))
	if err := cmp.Or(checkTargets(group), m.allow(CancelGroupEmergency, group)); err != nil {
		return err
	}
	forget := func() { m.cancelling = slices.DeleteFunc(m.cancelling, func(g string) bool { return g == group }) }
	forget()
	m.cancelling = append(m.cancelling, group)
	info := &mcpttinfo.Info{RequestURI: group, ClientID: m.cfg.ClientID, Emergency: new(false)}
	m.sendMessage(info, "", false, func(res *callsetup.Response) {
		if !res.Success() {
			forget()
		}
		m.complete(ev.Result, res.Err())
	})
	return nil
}

// receiveReceipt takes the server's word on our alert, on its cancellation (12.1.1.2), or
// on that of a group's emergency (12.1.1.5). A receipt need not name the group.
func (m *Machine) receiveReceipt(info *mcpttinfo.Info) {
	group := info.CallingGroupID
	asked := slices.IndexFunc(m.cancelling, func(g string) bool { return group == "" || g == group })
	switch {
	case info.ClientID != "" && info.ClientID != m.cfg.ClientID:
	case info.Alert == nil && info.Emergency != nil && asked >= 0:
		m.tellEmergency(m.cfg.User, emergency.Receive{Target: emergency.Target{ID: m.cancelling[asked]}, Indications: indicationsOf(info)})
		m.cancelling = slices.Delete(m.cancelling, asked, asked+1)
	default:
		m.tellEmergency(m.cfg.User, emergency.ReceiveReceipt{Group: group, Indications: indicationsOf(info)})
		m.cancelledOthers(group, indicationsOf(info))
	}
}

// cancelledOthers tells the user that their cancel of another user's alert has taken effect.
func (m *Machine) cancelledOthers(group string, ind emergency.Indications) {
	if ind.Alert != nil && !*ind.Alert && !m.isUser(ind.OriginatedBy) && group != "" {
		m.emit(AlertCancelled{Group: group, User: ind.OriginatedBy, By: m.cfg.User})
	}
}

// alertInCall keeps a cancel of an earlier alert from ending the one that a call raises.
func (m *Machine) alertInCall(group string) {
	if a := m.alerting[group]; a != nil {
		for _, ev := range a.held {
			m.complete(ev.Result, ErrCancelled)
		}
		a.held, a.again = nil, a.cancels > 0
	}
}

func (m *Machine) isUser(id string) bool { return id == "" || id == m.cfg.User }

func (m *Machine) sendAlert(result ID, alias string, request emergency.Event, answer emergency.AlertAnswered) error {
	if err := checkTargets(answer.Group); err != nil {
		return err
	}
	asked, err := m.askEmergency(emergency.Target{ID: answer.Group}, request)
	if err != nil {
		return err
	}
	own := m.isUser(answer.Of)
	if own {
		m.alertSent(answer.Group, answer.Cancel)
	}
	info := &mcpttinfo.Info{RequestURI: answer.Group, ClientID: m.cfg.ClientID, FunctionalAlias: alias}
	indicate(info, asked.Indications)
	m.sendMessage(info, "", asked.Locate, func(res *callsetup.Response) {
		answer.Accepted = res.Success()
		m.tellEmergency(m.cfg.User, answer)
		m.complete(result, res.Err())
		if own {
			m.alertAnswered(answer.Group, answer.Cancel)
		}
	})
	return nil
}

func (m *Machine) alertSent(group string, cancel bool) {
	a := cmp.Or(m.alerting[group], &alerting{})
	m.alerting[group] = a
	if cancel {
		a.cancels, a.again = a.cancels+1, false
		return
	}
	for _, ev := range a.held {
		m.complete(ev.Result, ErrCancelled)
	}
	a.alerts, a.held, a.again = a.alerts+1, nil, a.cancels > 0
}

func (m *Machine) alertAnswered(group string, cancel bool) {
	a := m.alerting[group]
	if cancel {
		a.cancels--
	} else {
		a.alerts--
	}
	if a.alerts+a.cancels == 0 {
		delete(m.alerting, group)
	}
	if a.again && a.cancels == 0 {
		a.again = false
		_ = m.alert(Alert{Group: group}) // the user has had the result of the first
	}
	if held := a.held; a.alerts == 0 {
		a.held = nil
		for _, ev := range held {
			if err := m.cancelAlert(ev); err != nil {
				m.complete(ev.Result, err)
			}
		}
	}
}
