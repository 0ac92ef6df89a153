package participating

import (
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
)

// inviteLife is how long an INVITE is retransmitted (RFC 3261 17.1.1.2).
const inviteLife = 32 * time.Second

// autoAnswerWait stands in for the limit that a 100 takes off an INVITE. A client that should answer by itself, and then
// says no more, has gone out of reach: its user has not let the call ring.
const autoAnswerWait = inviteLife + time.Second

// lose ends a dialog's leg, if its user has not chosen that, so that the client is invited
// again (TS 24.379 10.1.1.4.6). inReach says that the client has just been heard.
func (f *Function) lose(d *dialog, inReach bool) {
	if l := d.leg; l != nil && l.phase != joining {
		f.dropLeg(l)
		f.owe(d.client, l.call.Group, l.phase == inviting) // one that was in the call may have no path for its media
		f.tell(controlling.Lost{Leg: l.id, Retry: inReach})
	}
}

// releaseLost ends the dialogs of a client that has gone or fallen silent.
func (f *Function) releaseLost(dialogs ...*dialog) {
	for _, d := range dialogs {
		f.lose(d, false)
	}
	f.release(dialogs)
}

// disconnectAgain repeats the Disconnects that a client may have missed. It would otherwise stay
// in calls that are over, since its pre-established sessions go on.
func (f *Function) disconnectAgain(c directory.Client) {
	for _, d := range f.byClient[c] {
		s := d.session
		if s == nil || s.control.State() != floor.SessionServerNotInUse { // or else the Connect's Acknowledge may be on its way
			continue
		}
		if s.unreleased && d.leg == nil && d.twin == nil && s.ringing == 0 {
			f.disconnectUnconnected(d)
		}
	}
}

// unreached reports a failure that no user has caused: the request did not arrive, or the
// client could not read it. 139 and 140 are what a change of CSK gives.
func unreached(r controlling.Refusal) bool {
	return slices.Contains([]int{408, 481, 500, 503, 504}, r.Status) ||
		r.Warning == callsetup.WarningIntegrity || r.Warning == callsetup.WarningDecryption
}

// givenUp reports a BYE that the client has sent because the dialog failed (RFC 3326).
func givenUp(h callsetup.Header) bool { return hasCause(h, "408", "481", "503") }

func hasCause(h callsetup.Header, causes ...string) bool {
	return slices.ContainsFunc(h.Values("Reason"), func(value string) bool {
		protocol, params := callsetup.SplitParams(value)
		return strings.EqualFold(strings.TrimSpace(protocol), "SIP") && slices.Contains(causes, params.Get("cause"))
	})
}
