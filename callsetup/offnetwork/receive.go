package offnetwork

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/monp"
)

// Limits on what a stranger can make the radio store, or repeat. docs/off-network.md lists them.
const (
	maxDatagram   = 16 << 10
	maxID         = 255  // of a user or group, as in floor control; and of an organization's name
	maxGroupSDP   = 1024 // each member repeats it
	maxPeers      = 64   // private calls, with those that have just ended
	maxAlerts     = 256
	maxRemembered = 1024 // short messages and notifications
	// minRefresh is half the interval that TS 24.379 10.2.2.4.3.1 fixes. A call that asks for less is announced no faster.
	minRefresh = 5 * time.Second
	// maxSearched is how many groups a user is looked for in.
	maxSearched = 8
)

// A rate lets something happen so many times a second, and two seconds' worth at once.
type rate struct{ whole time.Time } // when the allowance is whole again

// rates are apart, so that a flood of one kind leaves the others working. Each group has its own for its calls.
type rates struct{ setups, replies, alerts, data, notifications rate }

const (
	groupChangesPerSecond  = 5 // calls that begin, merge or change their type
	setupsPerSecond        = 10
	repliesPerSecond       = 25 // in private calls
	alertsPerSecond        = 25 // that begin or end
	dataPerSecond          = 10
	notificationsPerSecond = 100
)

func (m *Machine) allow(r *rate, perSecond int, what string) error {
	whole := r.whole
	if whole.Before(m.now) {
		whole = m.now
	}
	whole = whole.Add(time.Second / time.Duration(perSecond))
	if whole.Sub(m.now) > 2*time.Second {
		return fmt.Errorf("%w: more than %d %s a second", call.ErrBusy, perSecond, what)
	}
	r.whole = whole
	return nil
}

// validID takes what is shaped like a URI, and can be shown as it is.
func validID(id string) bool {
	return len(id) <= maxID && strings.Contains(id, ":") && !strings.ContainsFunc(id, func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsPrint(r) || r == unicode.ReplacementChar
	})
}

func checkIDs(ids ...string) error {
	for _, id := range ids {
		if !validID(id) {
			return fmt.Errorf("%w: %.60q is not a URI of at most %d octets", monp.ErrInvalid, id, maxID)
		}
	}
	return nil
}

func plain(a netip.Addr) netip.Addr { return a.Unmap().WithZone("") }

func isHost(a netip.Addr) bool {
	return a.IsGlobalUnicast() || a.IsLinkLocalUnicast() || a.IsLoopback()
}

func (m *Machine) receive(d Receive) error {
	d.From, d.To = plain(d.From), plain(d.To)
	if len(d.Data) > maxDatagram {
		return fmt.Errorf("%w: a datagram of %d octets, at most %d", monp.ErrTooLarge, len(d.Data), maxDatagram)
	}
	if !isHost(d.From) || d.From.IsLoopback() && !m.cfg.Address.IsLoopback() {
		return fmt.Errorf("%w: %v is no radio's address", monp.ErrInvalid, d.From)
	}
	message, err := monp.Parse(d.Data)
	if err != nil {
		return err
	}
	if id := groupOf(message); id != "" {
		// Only what comes to the group's address counts (TS 24.379 10.2.1.1.1), which keeps out senders beyond the link.
		if g := m.group(id); g != nil && g.Address == d.To {
			err = g.receive(message)
		}
	} else if carrier, ok := message.(*monp.DataCarrier); ok {
		err = m.receiveData(d, carrier.Message)
	} else {
		err = m.receivePrivate(d, message)
	}
	if err != nil {
		return fmt.Errorf("%v from %v: %w", message.Type(), d.From, err)
	}
	return nil
}

// groupOf returns the group of a message that a member acts on.
func groupOf(message monp.Message) string {
	switch r := message.(type) {
	case *monp.GroupCallProbe:
		return r.Group
	case *monp.GroupCallAnnouncement:
		return r.Group
	case *monp.GroupCallAccept:
		return r.Group
	case *monp.GroupCallEmergencyEnd:
		return r.Group
	case *monp.GroupCallImminentPerilEnd:
		return r.Group
	case *monp.GroupCallBroadcast:
		return r.Group
	case *monp.GroupCallBroadcastEnd:
		return r.Group
	case *monp.GroupEmergencyAlert:
		return r.Group
	case *monp.GroupEmergencyAlertCancel:
		return r.Group
	}
	return ""
}

// replyAddress is the sender's. Radios on one host share an address, and only a group's reaches the right one.
func (m *Machine) replyAddress(d Receive) netip.Addr {
	if d.From == m.cfg.Address && slices.ContainsFunc(m.groups, func(g *group) bool { return g.Address == d.To }) {
		return d.To
	}
	return d.From
}

// addressesFor returns where to send what is for a user. The text leaves finding users to ProSe. Without that, the
// addresses of groups stand in: those that the user is known to be in, or else any.
func (m *Machine) addressesFor(user string) ([]netip.Addr, error) {
	if m.cfg.AddressOf != nil {
		if a := plain(m.cfg.AddressOf(user)); isHost(a) {
			return []netip.Addr{a}, nil
		}
	}
	if g := find(m.groups, func(g *group) bool { return g.hasMember(user) }); g != nil {
		return []netip.Addr{g.Address}, nil
	}
	var all []netip.Addr
	for _, g := range m.groups {
		if len(all) < maxSearched && !slices.Contains(all, g.Address) {
			all = append(all, g.Address)
		}
	}
	if all == nil {
		return nil, fmt.Errorf("%w: no address of %s is known, and there is no group to look in", call.ErrInvalid, user)
	}
	return all, nil
}
