package cases

import (
	"cmp"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// expectMessage is 5.3.32: it takes a MESSAGE and answers it.
func (u *ue) expectMessage() *sim.Message {
	defer u.generic("5.3.32")()
	m := u.ss.Expect("MESSAGE").To(ssPSI).Has("From: <"+u.PublicID+">", sim.PreferredService, sim.AcceptICSI)
	m.Reply(200).Send()
	return m
}

// userMessage is 5.3.32 for a request of the user's, which returns with the 200 (OK).
func (u *ue) userMessage(request line.Term, values ...string) *sim.Message {
	requesting := u.user(request, values...)
	m := u.expectMessage()
	requesting.OK()
	return m
}

// sendMessage is 5.3.33.
func (u *ue) sendMessage(parts ...sim.Part) *ue {
	defer u.generic("5.3.33")()
	u.begin()
	u.toClient(ssPSI).Request("MESSAGE", sim.AcceptMCPTT, sim.AcceptICSI, sim.AssertedService, "P-Asserted-Identity: <"+ssPSI+">").
		Send(parts...).Expect(200)
	return u
}

// ssInfo is an mcptt-info body to user A from another user, with more parameters.
func ssInfo(from string, more ...string) sim.Part {
	return sim.Info(append([]string{sim.URI("mcptt-request-uri", userA), when(from != "", sim.URI("mcptt-calling-user-id", from))},
		more...)...)
}

// ssExt writes anyExt from names and values in turn.
func ssExt(pairs ...string) string {
	var elements []string
	for ; len(pairs) > 0; pairs = pairs[2:] {
		elements = append(elements, sim.El(pairs[0], pairs[1]))
	}
	return sim.El("anyExt", elements...)
}

// ueInfoFor checks that a MESSAGE lists one user, and returns its mcptt-info.
func ueInfoFor(user string, m *sim.Message) sim.Node {
	m.XML(sim.ListsType).Is("list/entry/@uri", user)
	return m.Info()
}

// An ssSubscription is the SS's side of one of the client's.
type ssSubscription struct {
	*sim.Dialog
	event, contact string
}

// expectSubscribe is steps 2 and 3 of 5.3.29. It checks the target in the mcptt-info body.
func (u *ue) expectSubscribe(uri, event, accept, target string) (*sim.Message, ssSubscription) {
	defer u.generic("5.3.29")()
	m := u.ss.Expect("SUBSCRIBE").To(uri).Lacks("To: ;tag")
	m.Has("Event: "+event, "Accept: "+accept, "Expires: 4294967295", "Contact", sim.PreferredService).Info().URI("mcptt-request-uri", target)
	return m, u.acceptSubscription(m, event)
}

func (u *ue) acceptSubscription(m *sim.Message, event string) ssSubscription {
	contact := "Contact: <" + u.ssURI(event) + ">"
	m.Reply(200, contact, "Expires: "+cmp.Or(m.Header("Expires"), presenceForever)).Send()
	return ssSubscription{m.Dialog(), event, contact}
}

// watch is the user asking for a subscription, which the script answers.
func (u *ue) watch(topic ...string) *sim.Request {
	u.begin()
	u.watches = true
	return u.Ask(line.Watch, topic...)
}

// notify is steps 4 and 5 of 5.3.29.
func (s ssSubscription) notify(parts ...sim.Part) {
	s.Request("NOTIFY", s.contact, "Event: "+s.event, "Subscription-State: active;expires=3600",
		"P-Asserted-Identity: <"+ssPSI+">").Send(parts...).Expect(200)
}
