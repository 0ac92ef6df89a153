// Package emergency holds the client's emergency state machines of 3GPP TS 24.379
// annex G: MES for the user; MEG, MEGC, MEA, MIG and MIGC for each group; MEPP, MEPC
// and MPEA for each private call.
//
// They move together, so one [Machine] runs them all. It knows nothing of SIP: it
// says which indications a request must carry, and is told how the request fared.
package emergency

import (
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

// Errors for a request that changes nothing.
var (
	ErrBarred      = errors.New("the user is not authorised") // package call returns it too
	ErrPending     = errors.New("emergency: an earlier request is still unanswered")
	ErrNoCondition = errors.New("emergency: no emergency or imminent peril to cancel")
	ErrLevel       = errors.New("emergency: the target cannot have that level")
)

// maxTargets bounds how many targets other users can make the machine remember.
const maxTargets = 4096

// Config describes the user.
type Config struct {
	User   string // MCPTT ID, to recognise the user's own alert when another cancels it
	Barred Rights

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// A Machine is the emergency state of one client. It is not safe for concurrent use.
type Machine struct {
	cfg      Config
	mes      bool
	records  map[Target]record // without those that are all in state 1
	receipts []sentAlert       // oldest first
}

// NewMachine returns a machine with no emergency.
func NewMachine(cfg Config) (*Machine, error) {
	if cfg.User == "" {
		return nil, errors.New("emergency: Config.User is empty")
	}
	return &Machine{cfg: cfg, records: map[Target]record{}}, nil
}

// State returns the states for a target.
func (m *Machine) State(t Target) State { return m.records[t].status(t, m.mes) }

// Deadline reports that no tick is ever needed.
func (*Machine) Deadline() (time.Time, bool) { return time.Time{}, false }

// Handle applies one event.
func (m *Machine) Handle(_ time.Time, ev Event) ([]Output, error) {
	switch ev := ev.(type) {
	case RequestCall:
		return m.act(ev.Target, func(r *record) ([]Output, error) { return m.requestCall(r, ev) })
	case CancelCall:
		return m.act(ev.Target, func(r *record) ([]Output, error) { return m.cancelCall(r, ev) })
	case RequestAlert:
		return m.act(Target{ID: ev.Group}, func(r *record) ([]Output, error) { return m.requestAlert(r, ev) })
	case CancelAlert:
		return m.act(Target{ID: ev.Group}, func(r *record) ([]Output, error) { return m.cancelAlert(r, ev) })
	case CallAccepted:
		return m.apply(ev.Target, func(r *record) { r.accepted(ev.InfoFollows) })
	case CallRefused:
		return m.apply(ev.Target, func(r *record) { r.refused(ev.Indications) })
	case ReceiveOutcome:
		return m.apply(ev.Target, func(r *record) { r.outcome(ev.Indications) })
	case CallEnded:
		return m.apply(ev.Target, func(r *record) { r.ended(ev.Target) })
	case Receive:
		return m.hear(ev.Target, func(r *record) { m.receive(r, ev) })
	case AlertAnswered:
		return m.apply(Target{ID: ev.Group}, func(r *record) { m.alertAnswered(r, ev) })
	case ReceiveReceipt:
		if isTrue(ev.Indications.Alert) && ev.Indications.OriginatedBy == m.cfg.User && ev.Group != "" {
			return m.hear(Target{ID: ev.Group}, (*record).alertStands)
		}
		sent, ok := m.takeReceipt(ev)
		if ok {
			return m.hear(Target{ID: sent.group}, func(r *record) { m.receipt(r, sent, ev.Indications) })
		}
	case Clear:
		return m.apply(Target{}, func(*record) { m.mes = false })
	case Restrict:
		m.cfg.Barred = ev.Barred
	case Tick:
	default:
		return nil, fmt.Errorf("emergency: unknown event %s", events.Describe(ev))
	}
	return nil, nil
}

// act runs a step on a target's machines and reports what it changed. A step that
// fails must do so before it changes anything.
func (m *Machine) act(t Target, step func(*record) ([]Output, error)) ([]Output, error) {
	before := m.State(t)
	r := m.records[t]
	out, err := step(&r)
	if err != nil {
		return nil, err
	}
	r.alertConfirmed = r.alert == alertInitiated || r.alertConfirmed && r.alert != noAlert
	if r == (record{}) {
		delete(m.records, t)
	} else {
		m.records[t] = r
	}
	if after := m.State(t); after != before {
		out = append(out, Changed{Target: t, From: before, To: after})
	}
	return out, nil
}

func (m *Machine) apply(t Target, step func(*record)) ([]Output, error) {
	return m.act(t, func(r *record) ([]Output, error) { step(r); return nil, nil })
}

// hear is apply for a target that the server has chosen.
func (m *Machine) hear(t Target, step func(*record)) ([]Output, error) {
	if _, known := m.records[t]; !known && len(m.records) >= maxTargets {
		return nil, nil
	}
	return m.apply(t, step)
}

func (m *Machine) barred(r Rights) bool { return m.cfg.Barred&r != 0 }

// other reports whether id names somebody else than the user.
func (m *Machine) other(id string) bool { return id != "" && id != m.cfg.User }

func isTrue(b *bool) bool  { return b != nil && *b }
func isFalse(b *bool) bool { return b != nil && !*b }
